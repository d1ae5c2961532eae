"""What happens to particles after each step of their scheme, whichever that is."""
