defaults:
  - data: default
  - hydrology: hbv
  - calibration: gradient
  - _self_

# One parameter set is screened, so of hydrology's keys only variant, objective and forest count.
periods:
  train: null  # [first,last] date; by default the first 70 % of the observed flow, as in train
  test: null  # not used here; it lets the commands share one list of keys
morris:
  width: 0.2  # the share of each parameter's range that is screened, around its calibrated value; 1 is all of it
  trajectories: 20  # each costs one run per parameter, and one more
  candidates: 1000  # random trajectories, of which the most spread are taken
  levels: 10
share: 0.9  # the fewest parameters that hold this share of all effects count as sensitive
plots: 8  # how many basins the page draws
out: outputs/sensitivity
seed: 0
overwrite: false  # true replaces earlier results; otherwise they move to out/earlier
