"""Inventories of surface flux, as they are published."""
