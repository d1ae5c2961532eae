"""The particles of one release, as an array (quantity, particle) of float32 whose rows the compiler vectorises."""

# Positions are in columns and rows of the weather's grid, and in m above the ground.
X, Y, Z = range(3)
# The resolved wind at the particle, and its sd over the surrounding nodes, are in m/s.
WIND_X, WIND_Y, WIND_Z, SPREAD_X, SPREAD_Y, SPREAD_Z = range(3, 9)
# The particle's own velocities are in m/s: those of turbulence, and those of meander.
TURBULENT_X, TURBULENT_Y, TURBULENT_Z, MEANDER_X, MEANDER_Y, MEANDER_Z = range(9, 15)
# These are the boundary layer's scales at the particle, and the columns of the grid in a metre there.
FRICTION_VELOCITY, CONVECTIVE_VELOCITY, STABILITY, TOP, X_PER_METRE = range(15, 20)
# A particle's weight is its share of the release, and 0 once it has left the weather. Its contact is the chance that
# its last step ended in the surface layer.
WEIGHT, CONTACT = range(20, 22)
QUANTITIES = 22
