defaults:
  - data: default
  - hydrology: null  # with no checkpoint: hbv, external (the `simulated` column or forecasts.path), or none
  - weather: default
  - forecasts: default
  - warnings: default
  - alerts: default
  - scenario: default
  - services: default
  - _self_

checkpoint: null  # model.ckpt, or the folder of a training; without it, the pretrained weights are used
pretrained: null  # with no checkpoint: a file that `hydroprob pretrain` wrote, in place of the shipped weights
allow: null  # classes or modules of your own that the checkpoint may import, as in [my_module.MyMethod]
gauge: null  # a USGS gauge, as in USGS-01022500: fetch its record and today's weather ensemble into out/fetched
point: null  # or [latitude,longitude]: fetch the weather for the flow in data.path
outline: null  # or the catchment's polygon, likewise
issue_time: null  # the last observed step; by default the record's last
state: null  # a state file, or none; by default state.pt in out, if the record goes on from it
leads: null  # by default those of the training; with no checkpoint 10, or five days at steps under a day
quantiles: null  # quantile levels to write, as in [0.05,0.5,0.95]; by default 17 from 0.01 to 0.99
traces: 50  # how many traces, which are coherent over the leads
units: null  # of the flow or the level that is written; by default the record's
rating: null  # a rating table, a USGS rating file or gaugings, for water levels beside the flow; by default the training's
target: null  # with a rating, which of discharge and level the bulletin shows
datum_shift: null  # with target=level: move the default thresholds by so many m, or by id as in {2044: 0.5}
stores: false  # also write HBV's snow, soil moisture and other stores over the leads
volumes: null  # windows, each a last lead, [first,last] leads or two dates, as in [3,[4,10],[04-01,07-31]]
volume_units: null  # hm3, m3, ML, acre-ft, mm or another; by default that which goes with the flow's
volume_above: null  # give the chance of passing this volume, or one for each window
overrides: null  # a YAML file in which the forecaster adjusts forecasts, or raises or withdraws warnings
pi_xml: false  # also write forecast.xml, for Delft-FEWS
checks: true  # leave out flagged values of flow and weather, and say so
trust: null  # times whose values are accepted as true, as in [2005-08-22,2005-09-01/2005-09-09,2044@2005-10-03]
online_calibration: null  # adjust the spread as forecasts are verified: true or false; by default as the checkpoint says
out: outputs/forecast
overwrite: false  # without it, earlier results move to out/earlier
keep_earlier: null  # the number of issue times whose files are kept in out/earlier; by default all
seed: 0
device: auto  # cpu, cuda or auto
