"""The paper's method, a step to a file: `weak_plumes`, `frame`, `eof` or `cvae`, `gp`, `monte_carlo`."""
