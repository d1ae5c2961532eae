"""Simulated worlds: FLEXPART on public winds, with invented small scales. See README.md."""
