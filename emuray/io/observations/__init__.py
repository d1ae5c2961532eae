"""Files of measurements, as they are published."""
