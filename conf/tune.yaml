# The effect of λ and of the latent dimension:  emuray tune -c conf/tune.yaml
train:
  files: ../shared/data/training/scattered_*.nc
  hold_out: scattered_russia.nc
  cvae:
    epochs: 12
tune:
  trials: 16
  space:
    cvae.kl_weight: [1.0e-11, 1.0e-10, 1.0e-9, 1.0e-8, 1.0e-7]
    latent_dim: [8, 12, 20, 32]
