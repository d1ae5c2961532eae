"""A module for each format of footprints that is read. `registry` tells the formats apart."""
