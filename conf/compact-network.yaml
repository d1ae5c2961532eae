# The compact network with the paper's λ and 20 features, on 20,000 made-up plumes:
#   emuray train -c conf/compact-network.yaml -o compact-network.safetensors
seed: 0
simulate:
  plumes: 20000
train:
  hold_out: region8-*
  latent_dim: 20
  cvae:
    kl_weight: 1.0e-9
    epochs: 40
    restarts: 10
    select: validation_mse
  blend:
    epochs: 0
