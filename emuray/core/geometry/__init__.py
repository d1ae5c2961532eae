"""Grids, regions, and regridding on the sphere."""
