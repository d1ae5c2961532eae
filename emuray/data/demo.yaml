# What `emuray demo` runs: every stage, small, on the FLEXPART samples inside the package.
output: emuray-demo
tune:
  in_run: true
  trials: 4
  epochs: 4
  space:
    cvae.kl_weight: {low: 1.0e-11, high: 1.0e-7, log: true}
    latent_dim: [8, 12, 20]
train:
  files: package:sample_scattered.nc
  cvae:
    epochs: 30
    batch_size: 32
    restarts: 2
  blend:
    # Minutes cannot train this network from nothing, so the demo only nudges the shipped one.
    files: package:sample_prairie.nc
    start_from: package:model.safetensors
    epochs: 2
    steps: 15
    learning_rate: 0.00005
emulate:
  files: package:sample_uk.nc
  every: 1h
evaluate:
  files: package:sample_plains.nc
  guide: package:sample_plains_guide.nc
  keep_every: [2, 3]
  methods: [auto, cvae, eof]
