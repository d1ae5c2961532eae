"""Named columns and their header, from text or NetCDF, which the readers share."""
