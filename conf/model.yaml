# The recipe of the shipped model's blend network and error model. lab/README.md has the steps before it.
#   emuray train -c conf/model.yaml -o model-blend.safetensors
seed: 0
train:
  files:
    - lab/data/training/*[a-z].nc
    # Three noisier twins, with 250 particles.
    - lab/data/training/chaco.1_250.nc
    - lab/data/training/korea.1_250.nc
    - lab/data/training/texas.1_250.nc
  # Whole worlds judge the network, and the error model is fitted to them.
  hold_out: [iberia.*, italy.*, patagonia.*, poland.*, sahel.*]
  cvae:
    restarts: 0  # the encoders are those of start_from: see encoders.yaml
  blend:
    start_from: model-1.0.safetensors
    validation_share: 0
    epochs: 27
    steps: 256
    learning_rate: 0.002
