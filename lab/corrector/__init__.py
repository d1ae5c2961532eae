"""A trial of a network that would correct the fitted surrogate. It is not part of emuray."""
