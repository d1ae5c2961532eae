"""Plumes to a few features and back: EOFs and the convolutional variational autoencoder."""
