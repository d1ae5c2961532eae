"""Meteorology, as dispersion models read it."""
