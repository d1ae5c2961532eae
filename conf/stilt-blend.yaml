# The last step of the shipped blend network, which goes on from the model of stilt-guided.yaml and adds STILT's plumes.
#   emuray train -c conf/stilt-blend.yaml -o emuray/data/model.safetensors
seed: 0
train:
  files: ["lab/data/training/*[a-z].nc", "lab/data/imitated/*[a-z].nc"]
  # Whole worlds judge the network, and the error model is fitted to them.
  hold_out: [ebro.*, iberia.*, italy.*, mekong.*, poland.*, sahel.*, ural.*]
  cvae:
    restarts: 0
  blend:
    start_from: model-guided.safetensors
    validation_share: 0
    epochs: 12
    steps: 256
    learning_rate: 0.001
