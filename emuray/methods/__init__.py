"""The ways of emulating a footprint. Each sees a `problem`, and is named in `registry`."""
