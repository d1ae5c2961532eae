"""Paths and object stores: finding files, writing them whole, and keeping work for a later command."""
