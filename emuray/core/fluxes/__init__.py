"""What footprints are multiplied by or added to: fluxes, their periods, and the boundary."""
