# The last step of the shipped guided network, which goes on from the one that guided.yaml makes and adds STILT's noise.
#   emuray train -c conf/stilt-guided.yaml -o model-guided.safetensors
seed: 0
train:
  files: ["lab/data/training/*[a-z].nc", "lab/data/guided/*[a-z].nc", "lab/data/imitated/*[a-z].nc"]
  guide: ["lab/data/training/*[0-9].nc", "lab/data/guided/*[0-9].nc", "lab/data/imitated/*[0-9].nc"]
  # Whole worlds judge the network, and its error model is fitted to them.
  hold_out: [ebro.*, iberia.*, italy.*, mekong.*, poland.*, sahel.*, ural.*]
  cvae:
    restarts: 0
  blend:
    start_from: package:model.safetensors
    epochs: 0
  guided:
    validation_share: 0
    epochs: 24
    learning_rate: 0.0015
