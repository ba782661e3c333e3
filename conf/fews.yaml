defaults:
  - data: default
  - hydrology: null  # with no checkpoint: hbv, external to correct the exported forecasts, or none
  - weather: file
  - forecasts: default
  - warnings: default
  - alerts: default
  - _self_

# The run file names the files, so give no path under data, weather or forecasts. Any key may also be one of its properties.
run_file: ???  # what exportRunFileActivity writes
weather:
  path: null
checkpoint: null  # model.ckpt, or the folder of a training; with none, export a year or more in every run
pretrained: null  # with no checkpoint: a file that `hydroprob pretrain` wrote, in place of the shipped weights
allow: null  # classes or modules of your own that the checkpoint may import, as in [my_module.MyMethod]
leads: null  # by default up to the run's end, but no more than those of the training
quantiles: null  # quantile levels to write, as in [0.05,0.5,0.95]; by default 17 from 0.01 to 0.99
traces: 50  # how many traces, which are written as the ensemble `hydroprob`
units: null  # of the flow or the level that is written; by default the record's
rating: null  # a rating table, a USGS rating file or gaugings, for water levels beside the flow; by default the training's
target: null  # with a rating, which of discharge and level the bulletin shows
overrides: null  # a YAML file in which the forecaster adjusts forecasts, or raises or withdraws warnings
checks: true  # leave out flagged values of flow and weather, and say so
trust: null  # times whose values are accepted as true, as in [2005-08-22,2005-09-01/2005-09-09,2044@2005-10-03]
online_calibration: null  # adjust the spread as forecasts are verified: true or false; by default as the checkpoint says
out: hydroprob  # the folder for the bulletin, the messages and their history, within the run's workDir
overwrite: false  # without it, earlier results move to out/earlier
keep_earlier: 30  # the number of issue times whose files are kept in out/earlier
seed: 0
device: auto  # cpu, cuda or auto
