"""The formulas of the atmosphere, each once, with its source."""
