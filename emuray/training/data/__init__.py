"""Training data on disk, and its splits for training and validation."""
