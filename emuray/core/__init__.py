"""Grids, units, receptors and footprints: the vocabulary of every other layer."""
