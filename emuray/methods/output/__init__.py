"""From a method's name to the rows of an output, with known footprints passed through and long samples averaged."""
