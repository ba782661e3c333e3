# @package _global_
# Strategy 0 of Benninga (2015), Table 11: nothing is corrected.
defaults:
  - override /postprocessor: none
  - override /preprocessor: none

fit_on: simulation
calibrate: false
