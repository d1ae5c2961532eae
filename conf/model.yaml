# The recipe of the shipped model's blend network and error model. lab/README.md has the steps before it.
#   emuray train -c conf/model.yaml -o model-blend.safetensors
seed: 1
train:
  files:
    - lab/data/training/*[a-z].nc
    - lab/data/imitated/*[a-z].nc
    # Three noisier twins, with 250 particles.
    - lab/data/training/chaco.1_250.nc
    - lab/data/training/korea.1_250.nc
    - lab/data/training/texas.1_250.nc
  # Whole worlds judge the network, and the error model is fitted to them. The last three are like STILT's.
  hold_out: [iberia.*, italy.*, poland.*, sahel.*, ebro.*, lena.*, volta.*]
  cvae:
    restarts: 0  # the encoders are those of start_from: see encoders.yaml
  blend:
    start_from: model-start.safetensors
    validation_share: 0
    epochs: 14
    steps: 256
    learning_rate: 0.0008
