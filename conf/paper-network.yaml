# The paper's network at a size for one core, on the same plumes as compact-network.yaml:
#   emuray train -c conf/paper-network.yaml -o paper-network.safetensors
seed: 0
simulate:
  plumes: 20000
train:
  hold_out: region8-*
  cvae:
    architecture: paper
    epochs: 100
    batch_size: 64
    learning_rate: 0.0006
    restarts: 1
  blend:
    epochs: 0
