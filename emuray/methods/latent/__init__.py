"""The method of Cartwright, Zammit-Mangion and Deutscher (2023), with a file for each step.

In order, they are `weak_plumes`, `frame`, `eof` or `cvae`, `gp` and `monte_carlo`. `as_published` runs them as the
paper does. `fitting` and `inference` run them with `local_gp` and `residuals`, which is the default.
"""
