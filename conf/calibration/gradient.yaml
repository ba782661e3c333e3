_target_: hydroprob.calibration.gradient.GradientSearch
starts: 16  # searches per basin
steps: 100
learning_rate: 0.06  # as a share of each parameter's range
candidates: 128  # random sets, of which the best are the starts
