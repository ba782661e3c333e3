# @package _global_
# Strategy 1 of Benninga (2015), Table 11: the weather is corrected.
defaults:
  - override /postprocessor: none
  - override /preprocessor: quantile_mapping

fit_on: simulation
calibrate: false
