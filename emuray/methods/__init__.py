"""The ways of emulating a footprint. `emulation` leads from the name of a method to its results."""
