defaults:
  - data: default
  - hydrology: hbv
  - calibration: gradient
  - updating: none
  - postprocessor: auto
  - weather: observed
  - preprocessor: none
  - forecasts: default
  - trainer: default
  - _self_
  - strategy: null

periods:
  train: null  # [first,last] valid time; by default the first 70 % of the observed flow
  test: null  # not used here; it lets train and evaluate share one list of keys
target: null  # discharge, or level for a gauge that has water levels only; by default discharge
rating: null  # a rating table, a USGS rating file or gaugings: water levels become flow, and forecasts give both
inputs: null  # further columns of the record to read up to the issue time, as in [swe,radiation]
known_ahead: null  # those that are also known over the leads, as a planned release is
leads: null  # by default 10, or all that forecasts.path has
fit_on: auto  # what the post-processor learns from: the simulation, or forecasts (weather.path, forecasts.path)
combine: probabilities  # how members' distributions are averaged: probabilities or quantiles
calibrate: auto  # adjust the final spread on held-out forecasts: true, false, or auto (not for member-wise methods)
pretrained: auto  # start from the shipped weights where they apply; or false, true, or a file of `pretrain`
stages: null  # stages of your own to add to the chain, as in [my_module.MyStage]
checkpoint: null  # fine-tune this model on the record, with its methods and scalers
allow: null  # classes or modules of your own that the checkpoint may import, as in [my_module.MyMethod]
checks: true  # leave out flagged values of flow and weather, and say so
trust: null  # times whose values are accepted as true, as in [2005-08-22,2005-09-01/2005-09-09,2044@2005-10-03]
out: outputs/train
overwrite: false  # replace a model.ckpt in out
seed: 0
progress: true
device: auto  # cpu, cuda or auto
devices: null  # processes per machine, each with its share of the basins; by default what torchrun or SLURM started
nodes: 1
