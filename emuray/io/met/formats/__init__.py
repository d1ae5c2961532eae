"""A module for each format of meteorology. Its `index` gives a file's parts."""
