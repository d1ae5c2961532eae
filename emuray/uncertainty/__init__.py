"""From raw spreads to calibrated ones, and how errors are correlated."""
