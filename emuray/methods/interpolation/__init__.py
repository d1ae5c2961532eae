"""Plain interpolation between known footprints, which is both a method and the start of the others."""
