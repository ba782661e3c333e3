defaults:
  - forecasts: default
  - weather: file
  - data: default
  - verification: default
  - warnings: default
  - _self_

forecasts:
  path: null  # the forecasts to verify, or the folder of a daily run
weather:
  path: null  # or weather forecasts, read with the weather. keys
data:
  path: null  # the observations; for a daily folder, by default those in its state
reference:
  path: null  # other forecasts to measure skill against
  units: null  # of their flow, if the file does not say
  name: reference
target: null  # discharge, level, precipitation or temperature; by default the first that was forecast and observed
name: null  # of the forecasts in the table and the report; by default hydroprob for our own, else forecast
period: null  # first and last valid time, as in [2013-10-01,2017-09-30]; by default all
units: null  # of the scores; by default the forecasts' own
out: outputs/verify
seed: 0
device: auto  # cpu, cuda or auto
overwrite: false
