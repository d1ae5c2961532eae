"""The blend network: neighbouring footprints, turned about the receptor and mixed."""
