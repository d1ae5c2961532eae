# λ, the latent dimension, the far field's weight and the frame's reach, judged by emulating towers in other weather:
#   emuray tune -c conf/tune.yaml
simulate:
  plumes: 20000  # they are made once, and kept for the other configurations
  days: 30
train:
  hold_out: region8-*
  cvae:
    epochs: 12
tune:
  trials: 16
  objective: emulation
  space:
    cvae.kl_weight: [1.0e-10, 1.0e-9, 1.0e-8, 1.0e-7]
    latent_dim: [8, 12, 20, 32]
    cvae.far_weight: [0, 1]
    frame.stretch: [0.1, 0.13]
