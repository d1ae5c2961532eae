"""A cross-validated mix of several estimates. `auto` is such a mix, and most other methods are a mix of one."""
