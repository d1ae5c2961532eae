"""Meteorology as every reader gives it, and the conditions of a job."""
