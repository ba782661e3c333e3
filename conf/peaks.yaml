defaults:
  - forecasts: default
  - data: default
  - _self_

# Needs forecasts.path, best with members. With data.path, the observed flow, the boxes are also checked.
target: null  # discharge or level; by default what was forecast and observed
preset: river  # scale the paper's constants to the record; or giordani, as printed (186 km2, hourly)
settings:  # replace single constants; flows are in the forecasts' unit
  low_flow: null  # lower peaks are dropped
  prominence: null  # how far the flow must fall on both sides of a peak
  small_flow: null  # a trace that stays below this ...
  small_prominence: null  # ... needs only this prominence
  edge_hours: null  # a peak this near to an end of the forecast ...
  edge_prominence: null  # ... needs only this prominence
  window_hours: null  # of peaks this near to each other, the highest is kept
  hours_per_flow: null  # what a unit of flow weighs against time when peaks are grouped
  count_all_members: null  # whether members without a peak count in the mean number of peaks
variable: discharge  # or raw, the flow before post-processing
parameter_sets: 1  # reduce a weather-by-parameter ensemble to the median of each weather member
sets_adjacent: true  # the sets of one weather member follow one another; false if the weather members do
periods:
  train: null  # the years that scale the constants; by default all before the first forecast
  test: null  # the valid times to report on; by default all
plot:  # the forecast that peaks.png shows
  basin: null  # by default the first
  issue_time: null  # by default that of the highest median peak
out: outputs/peaks
seed: 0  # unused: the clustering is the same in every run
overwrite: false  # true replaces earlier results; otherwise they move to out/earlier
