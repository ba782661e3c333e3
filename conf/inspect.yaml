defaults:
  - data: default
  - _self_

plots: 8  # how many basins the page draws
out: outputs/inspect
seed: 0
overwrite: false  # true replaces an earlier page; otherwise that moves to out/earlier
