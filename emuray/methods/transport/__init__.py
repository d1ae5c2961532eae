"""Emulation from meteorology: the surrogate, fitted to the known runs and corrected by them."""
