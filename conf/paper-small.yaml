# The stages of paper.yaml, with fewer plumes and the compact network, in under ten minutes on two cores.
#   emuray run conf/paper-small.yaml
output: emuray-paper-small
footprints: []  # with none of your own, those below are made first
simulate:
  plumes: 2000
  days: 8
  hours_back: 48
  model: surrogate  # FLEXPART is many times slower
tune:
  in_run: true
  trials: 6
  epochs: 12
  space:
    cvae.kl_weight: {low: 1.0e-11, high: 1.0e-7, log: true}
    latent_dim: [8, 12, 20, 32]
train:
  cvae:
    epochs: 24
    batch_size: 64
    restarts: 10
    select: train_mse
  blend:
    epochs: 0
emulate:
  every: 1h
  method: cvae
  as_published: true
  samples: 100
evaluate:
  keep_every: 2
  methods: [cvae, eof]
  as_published: true
