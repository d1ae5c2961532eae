# The paper's whole method: ingest, a search, ten restarts of its network, Gaussian processes, Monte Carlo and scores.
#   emuray run conf/paper.yaml --footprints 'runs/*.nc'
# It is work for a cluster. paper-small.yaml has the same stages for a laptop.
output: emuray-paper
footprints: []  # with none of your own, those below are made first
simulate:
  plumes: 20000
  days: 30
tune:
  in_run: true
  trials: 12
  epochs: 100
  space:
    cvae.kl_weight: {low: 1.0e-11, high: 1.0e-7, log: true}  # the paper's λ is 1e-9
    latent_dim: [8, 12, 20, 32]  # and it has 20 features
train:
  weak_percentile: 99.5
  weak_cells: 10
  validation_share: 0.3
  cvae:
    architecture: paper
    epochs: 500
    batch_size: 64
    learning_rate: 0.001
    anneal: false
    mirror: false
    mixed_precision: false
    restarts: 10
    select: train_mse
  blend:
    epochs: 0  # not part of the paper; the shipped network is carried over
emulate:
  every: 1h
  method: cvae
  as_published: true
  samples: 100
evaluate:
  keep_every: 2
  methods: [cvae, eof]
  as_published: true
