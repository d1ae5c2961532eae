"""The training loop, the data that it reads, and the recipe of each part of a model."""
