# λ, the latent dimension, the far field's weight and the frame's reach, judged by emulating worlds that are held out:
#   emuray tune -c conf/tune.yaml
train:
  files:
    - ../shared/data/training/scattered_*.nc
    - ../shared/data/training/worlds/*[a-z].nc
  hold_out: [scattered_russia.nc, iberia.*, italy.*, poland.*, sahel.*]
  cvae:
    epochs: 12
tune:
  trials: 16
  objective: emulation
  series:
    - ../shared/data/training/worlds/iberia.nc
    - ../shared/data/training/worlds/italy.nc
    - ../shared/data/training/worlds/poland.nc
  space:
    cvae.kl_weight: [1.0e-10, 1.0e-9, 1.0e-8, 1.0e-7]
    latent_dim: [8, 12, 20, 32]
    cvae.far_weight: [0, 1]
    frame.stretch: [0.1, 0.13]
