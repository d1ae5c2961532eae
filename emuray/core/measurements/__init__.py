"""Receptors, the gases that they measure, and which of them bear on which."""
