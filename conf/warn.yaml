defaults:
  - warnings: default
  - forecasts: default
  - data: default
  - _self_

# Needs forecasts.path, and thresholds or data.path, the observed flow.
issue_time: null  # of the forecast in the bulletin; by default the last
periods:
  train: null  # the years that give quantiles and return periods; by default all before the first forecast
  tune: null  # choose each warning probability on the forecasts for these valid times, and report on the others
  test: null  # the valid times to report on; by default all
out: outputs/warn
seed: 0
overwrite: false  # true replaces earlier results; otherwise they move to out/earlier
