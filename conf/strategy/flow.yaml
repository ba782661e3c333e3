# @package _global_
# Strategy 3 of Benninga (2015), Table 11: the flow is corrected by a map fitted on forecasts from raw weather.
defaults:
  - override /postprocessor: quantile_mapping
  - override /preprocessor: none

fit_on: forecasts
calibrate: false
