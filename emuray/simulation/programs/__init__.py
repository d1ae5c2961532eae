"""The user's own dispersion model, run with their own settings: FLEXPART, or STILT through PYSTILT."""
