defaults:
  - data: default
  - weather: file
  - forecasts: default
  - _self_

weather:
  path: null  # weather forecasts, read at the record's step
plots: 8  # how many basins the page draws
out: outputs/inspect
seed: 0
overwrite: false  # true replaces an earlier page; otherwise that moves to out/earlier
