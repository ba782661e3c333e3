defaults:
  - data: default
  - hydrology: hbv
  - calibration: gradient
  - updating: none
  - postprocessor: auto
  - weather: observed
  - preprocessor: none
  - forecasts: default
  - _self_
  - strategy: null

periods:
  train: null  # [first,last] valid time; by default the first 70 % of the observed flow
  test: null  # not used here; it lets train and evaluate share one list of keys
leads: null  # by default 10, or all that forecasts.path has
fit_on: auto  # what the post-processor learns from: the simulation, or forecasts (weather.path, forecasts.path)
combine: probabilities  # how members' distributions are averaged: probabilities or quantiles
calibrate: auto  # adjust the final spread on held-out forecasts: true, false, or auto (not for member-wise methods)
checkpoint: null  # fine-tune this model on the record, with its methods and scalers
out: outputs/train
overwrite: false  # replace a model.ckpt in out
seed: 0
progress: true
device: auto  # cpu, cuda or auto
devices: null  # processes per machine, each with its share of the basins; by default what torchrun or SLURM started
nodes: 1
