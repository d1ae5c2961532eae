"""The commands as stages on Ray, tracked in MLflow."""
