"""The mole fractions of `--boundary`: OpenGHG's curtains, or fields such as CAMS's and CarbonTracker's."""
