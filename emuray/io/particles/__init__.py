"""STILT's tables of particles, and the footprints that it would make of them."""
