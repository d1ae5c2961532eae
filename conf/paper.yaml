# The paper's recipe: its network, ten restarts of 500 epochs with plain Adam, and its rule for the winner.
# It is work for a cluster. To try it briefly:
#   emuray run conf/paper.yaml --set train.cvae.epochs=1 --set train.cvae.restarts=2
output: emuray-paper
train:
  files: ../shared/data/training/scattered_*.nc
  latent_dim: 20
  weak_percentile: 99.5
  weak_cells: 10
  validation_share: 0.3
  cvae:
    architecture: paper
    kl_weight: 1.0e-9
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
  files: ../shared/data/series/flexpart_uk.nc
  every: 1h
  method: cvae
  as_published: true
  samples: 100
evaluate:
  files: ../shared/data/series/flexpart_uk.nc
  keep_every: 2
  methods: [cvae, eof]
  as_published: true
