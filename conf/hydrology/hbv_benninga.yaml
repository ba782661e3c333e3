_target_: hydroprob.hydrology.calibrated.CalibratedHBV
variant: benninga
objective: y  # or nse, kge, log_nse, root_nse, balanced_nse
forest: 0.11  # the share of forest
zones: 1
folds: 1
members: 1  # more: this many of the calibration's sets as members (see calibration=glue)
free: null  # search only these parameters in a second round, as in [field_capacity,beta]
joint_epochs: 0  # of training this model and the quantile network together, end to end; try 4
joint_steps_per_epoch: 50
joint_learning_rate: 0.0002
