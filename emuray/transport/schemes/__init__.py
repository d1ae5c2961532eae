"""The ways in which particles move, each in one module. `scheme` says what such a module declares."""
