"""A module for each format of footprints that is written."""
