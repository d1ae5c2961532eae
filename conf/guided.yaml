# The recipe of the shipped model's guided network. It is added to the model that model.yaml makes.
#   emuray train -c conf/guided.yaml -o emuray/data/model.safetensors
seed: 1
train:
  files: ["lab/data/training/*[a-z].nc", "lab/data/guided/*[a-z].nc", "lab/data/imitated/*[a-z].nc"]
  guide: ["lab/data/training/*[0-9].nc", "lab/data/guided/*[0-9].nc", "lab/data/imitated/*[0-9].nc"]
  # Whole worlds judge the network, and its error model is fitted to them.
  hold_out: [denver.*, iberia.*, italy.*, poland.*, sahel.*, ebro.*, lena.*]
  cvae:
    restarts: 0
  blend:
    start_from: model-blend.safetensors
    epochs: 0
  guided:
    validation_share: 0
    epochs: 44
    learning_rate: 0.002
