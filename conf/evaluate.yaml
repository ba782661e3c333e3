defaults:
  - data: default
  - weather: observed
  - forecasts: default
  - verification: default
  - warnings: default
  - _self_

checkpoint: ???  # model.ckpt, or the folder of a training
allow: null  # classes or modules of your own that the checkpoint may import, as in [my_module.MyMethod]
periods:
  test: null  # [first,last] valid time; by default the record after the training period, or else before it
  train: null  # not used here; it lets train and evaluate share one list of keys
leads: null  # by default those of the training
quantiles: null  # quantile levels to write, as in [0.05,0.5,0.95]; by default 17 from 0.01 to 0.99
traces: null  # how many traces to write; by default 50 where the leads are driven by an ensemble
units: null  # of the flow or the level that is written; by default the record's
rating: null  # a rating table, a USGS rating file or gaugings, for water levels beside the flow; by default the training's
target: null  # with a rating, which of discharge and level is scored
stores: false  # also write HBV's snow, soil moisture and other stores over the leads
volumes: null  # windows, each a last lead, [first,last] leads or two dates, as in [3,[4,10],[04-01,07-31]]
volume_units: null  # hm3, m3, ML, acre-ft, mm or another; by default that which goes with the flow's
volume_above: null  # give the chance of passing this volume, or one for each window
checks: true  # leave out flagged values of flow and weather, and say so
trust: null  # times whose values are accepted as true, as in [2005-08-22,2005-09-01/2005-09-09,2044@2005-10-03]
online_calibration: null  # adjust the spread as forecasts are verified: true or false; by default as the checkpoint says
out: outputs/evaluate
overwrite: false  # without it, earlier results move to out/earlier
seed: 0
device: auto  # cpu, cuda or auto
devices: null  # processes per machine, each with its share of the basins; by default what torchrun or SLURM started
nodes: 1
