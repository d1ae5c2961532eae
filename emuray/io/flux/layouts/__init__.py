"""A module for each inventory that is not maps along time, and what makes it such maps."""
