defaults:
  - data: default
  - trainer: default
  - _self_

more: null  # further records of daily rivers, which may have other years, as in [a.nc,b.nc]
rain_ensembles: null  # files of real rain forecasts with `observed_precipitation`, whose errors the rivers borrow
start: null  # weights to go on from: a file of `pretrain`, or true for the shipped ones
periods:
  train: null  # [first,last] day of the flow to learn from; by default all
hold_out_one_in: 20  # one river in this many is not learned from, and gives the validation loss
parameters:  # the network that gives HBV's parameters from the climate
  epochs: 4
  steps_per_epoch: 200
network:  # the wavelet quantile network
  hidden: 96  # cells of its LSTM
  width: 64  # units of its recurrent layers over the leads
  body: 128  # units in each layer of its body
  batch: 20  # windows of daily HBV runs per step, over all processes; as much work again goes to other cases
  epochs: 17
  steps_per_epoch: 500
  learning_rate: 0.003
out: outputs/pretrain
overwrite: false  # replace a pretrained.pt in out
seed: 0
progress: true
device: auto  # cpu, cuda or auto
devices: null  # processes per machine, each with its share of the basins; by default what torchrun or SLURM started
nodes: 1
