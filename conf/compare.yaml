defaults:
  - data: default
  - hydrology: hbv
  - calibration: gradient
  - updating: none
  - weather: observed
  - preprocessor: none
  - forecasts: default
  - trainer: default
  - verification: default
  - _self_

postprocessors: null  # names, as in [auto,emos,ar1]; by default all that can be fitted. The raw forecast is always there
preprocessors: null  # or these, as in [quantile_mapping,regression], on the past forecasts in weather.path
hydrologies: null  # or whole chains, as in [hbv,regional,lstm], each trained anew for each fold
target: null  # discharge, or level for a gauge that has water levels only; by default discharge
rating: null  # a rating table, a USGS rating file or gaugings, by which water levels become flow
settings: {}  # their keys, as in +settings.ar1.transform=log
periods:
  train: null  # [first,last] valid time of the cross-validation; by default that which train would take
  test: null  # not used here; it lets train and compare share one list of keys
cross_validation: blocks  # what is left out in turn: blocks of equal size, years from the period's first day, or basins
folds: 5  # how many blocks, or groups of basins
gap_days: 30.0  # on both sides of what is left out, observations this near are not fitted to either
leads: null  # by default 10, or all that forecasts.path has
fit_on: auto  # what the post-processors learn from: the simulation, or forecasts (weather.path, forecasts.path)
combine: probabilities  # how members' distributions are averaged: probabilities or quantiles
calibrate: auto  # adjust each method's spread on held-out forecasts, as train does: true, false or auto
pretrained: auto  # whether auto starts from the shipped weights, as in train; or false, true, or a file of `pretrain`
units: null  # of the scores; by default the record's
checks: true  # leave out flagged values of flow and weather, and say so
trust: null  # times whose values are accepted as true, as in [2005-08-22,2005-09-01/2005-09-09,2044@2005-10-03]
out: outputs/compare
overwrite: false  # without it, earlier results move to out/earlier
seed: 0
progress: true
device: auto  # cpu, cuda or auto
