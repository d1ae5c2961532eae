"""What is counted of the particles. All counters are filled in one pass."""
