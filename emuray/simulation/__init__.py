"""Footprints of invented worlds, for those who have none of their own to train on."""
