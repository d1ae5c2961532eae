"""The surrogate: a fast particle model that imitates a full dispersion model. It knows of `core` alone."""
