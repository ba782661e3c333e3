defaults:
  - forecasts: default
  - data: default
  - verification: default
  - _self_

forecasts:
  path: ???  # the forecasts to verify
data:
  path: ???  # the observations
reference:
  path: null  # other forecasts to measure skill against
  units: null  # of their flow, if the file does not say
  name: reference
name: null  # of the forecasts in the table and the report; by default hydroprob for our own, else forecast
period: null  # first and last valid time, as in [2013-10-01,2017-09-30]; by default all
units: null  # of flow in what is written; by default the forecasts' own
out: outputs/verify
seed: 0
overwrite: false
