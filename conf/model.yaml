# The recipe of the model that ships in the package. From the project's root, with the training data beside it:
#   emuray train -c conf/model.yaml -o emuray/data/model.safetensors
seed: 0
train:
  files: ../shared/data/training/scattered_*.nc
  hold_out: scattered_russia.nc
  latent_dim: 20
  cvae:
    kl_weight: 1.0e-9
    epochs: 40
    restarts: 10
    select: validation_mse
  blend:
    files: ../shared/data/training
    epochs: 40
    steps: 250
