# What `emuray demo` runs last: every hour at three towers, from the weather and one FLEXPART run in six.
emulate:
  files: package:sample_towers_known.nc
  met: package:sample_met
  hours_back: 8
  every: 1h
