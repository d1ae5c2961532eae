"""The far field: paths of old particles that are flown once, and that the particles of many releases then ride on."""
