defaults:
  - data: default
  - _self_

# The shipped weights come from these settings.
periods:
  train: null  # [first,last] day of the flow to learn from; by default all
hold_out_one_in: 20  # of the rivers is not learned from, and gives the validation loss
parameters:  # the network that gives HBV's parameters from the climate
  epochs: 4
  steps_per_epoch: 200
network:  # the recurrent network
  hidden: 96  # cells of its LSTM
  width: 64  # units of its layers over the leads
  batch: 32  # windows per step, over all processes
  epochs: 28
  steps_per_epoch: 500
  learning_rate: 0.005
out: outputs/pretrain
overwrite: false  # replace a pretrained.pt in out
seed: 0
progress: true
device: auto  # cpu, cuda or auto
devices: null  # processes per machine, each with its share of the basins; by default what torchrun or SLURM started
nodes: 1
