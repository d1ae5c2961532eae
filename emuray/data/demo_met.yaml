# What `emuray demo` runs first: every hour at four towers in the Alps, from the weather and a few FLEXPART runs.
emulate:
  files: package:sample_alps/runs.nc
  audit: package:sample_alps/audit.nc
  at: package:sample_alps/observations/*.nc
  met: package:sample_alps/weather.zip
  like: package:sample_alps/options
  flux: package:sample_alps/inventory.nc
  boundary: package:sample_alps/boundary.nc
  method: transport
