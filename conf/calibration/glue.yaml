# The best of many random parameter sets, then sets drawn by likelihood; hydrology.members=N forecasts with the first N.
_target_: hydroprob.calibration.glue.GLUE
samples: 50000  # model runs per basin, in a Latin hypercube
threshold: 0.5  # sets whose objective is above this are behavioural
draws: 1000  # the most members that can be asked for, beside the best set
