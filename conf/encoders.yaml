# The recipe of the shipped model's EOFs and CVAE, on made-up plumes and the lab's worlds:
#   python -m lab 'training/*'
#   emuray train -c conf/encoders.yaml -o model.safetensors
seed: 0
simulate:
  plumes: 20000
  always: true
train:
  files: lab/data/training/*[a-z].nc
  hold_out: [region8-*, iberia.*, italy.*, poland.*, sahel.*]
  latent_dim: 12
  cvae:
    kl_weight: 1.0e-10
    far_weight: 0.25  # tune.yaml picks 1, which reconstructs worse than the paper's CVAE
    epochs: 40
    restarts: 1
  blend:
    epochs: 0  # the two networks are the shipped model's
