"""Where a surrogate's fit comes from: the package, a saved file, or a dispersion model's own settings."""
