"""Files of footprints: their readers and writers, and the steps from many files to one checked set."""
