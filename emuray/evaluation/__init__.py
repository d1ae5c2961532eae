"""Hiding footprints to see how well they come back, and choosing which to run."""
