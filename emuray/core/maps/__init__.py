"""Footprints, known and emulated: their units, their variables, and what they are of."""
