# @package _global_
# Strategy 2 of Benninga (2015), Table 11: the weather is corrected, and the flow by a map fitted on the simulation.
defaults:
  - override /postprocessor: quantile_mapping
  - override /preprocessor: quantile_mapping

fit_on: simulation
calibrate: false
