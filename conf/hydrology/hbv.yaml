_target_: hydroprob.hydrology.calibrated.CalibratedHBV
variant: routed
objective: balanced_nse  # the mean of nse and root_nse; or kge, log_nse, y (Benninga's)
zones: 4  # parallel HBVs, which differ in temperature and parameters
folds: 4  # sets of zones, each calibrated without one fold of the training time; the forecast is their mean
steps: 120  # of the gradient ascent that splits the calibrated sets into zones
members: 1  # more: this many of the calibration's sets, without zones, as members (see calibration=glue)
free: null  # search only these parameters in a second round, as in [field_capacity,beta]
joint_epochs: 0  # of training this model and the quantile network together, end to end; try 4
joint_steps_per_epoch: 50
joint_learning_rate: 0.0002
