_target_: hydroprob.hydrology.regional.Regional
zones: 4  # parallel HBVs; where the attributes give heights, they are bands of equal area
folds: 4  # groups of zones, each learned without one fold of the training time; the forecast is their mean
hidden: 128
attributes: null  # names; by default all that every basin has and that need no gauge
# Parameters that vary in time. With true, beta, the threshold temperature and the factors on precipitation and PET
# follow the recent weather. With names, as in [beta,pet_factor], LSTMs set those for each zone; recurrent names eight.
varying: true
recurrent_units: 16  # cells of each fold's LSTM
epochs: 20
steps_per_epoch: 50
patience: 6  # epochs with a held-out loss over 1 % above its lowest, after which training stops
weight_decay: 2.0  # a strong decay is best on new years
# Where null, these follow from `varying`.
learning_rate: null
window_days: null  # through which a gradient reaches back; an eighth of this at steps of 6 h or less
new_basin_share: null  # the share of the basins in each batch that are treated as new ones
attribute_noise: null  # on their attributes, in standard deviations
joint_epochs: 0  # of training this model and the quantile network together, end to end; try 4
joint_steps_per_epoch: null  # by default steps_per_epoch
joint_learning_rate: 0.0002
