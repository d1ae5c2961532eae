"""Guided emulation: removing the noise from runs with few particles."""
