# From observations to checked footprints: choose runs, make them, fit, audit, and add runs until the error is small.
#   emuray run conf/campaign.yaml
# As it is, this makes up four towers and their weather, and runs Debian's FLEXPART (apt-get install flexpart).
# For your own case, fill in the four keys of `emulate`, and name your own program.
output: emuray-campaign
campaign:
  accuracy: 6%  # The RMS error of mole fractions, over their mean, that the audit must show with 90 % confidence.
  budget: 100  # The most real runs.
  first_runs: 12
  audit_runs: 16
emulate:
  at:  # Observations, or a CSV of time, lon, lat and height.
  met:  # The weather, as your model reads it.
  like:  # FLEXPART's options folder, or a PYSTILT project.
  flux:  # Your prior inventory.
lpdm:
  program: flexpart.ecmwf
  particles: 6000
simulate:  # These are of the case that is made up.
  days: 10
  hours_back: 48
