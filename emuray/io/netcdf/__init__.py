"""Opening NetCDF files and Zarr stores, and reading their coordinates, whatever they hold."""
