_target_: hydroprob.hydrology.regional.Regional
zones: 4  # parallel HBVs; where the attributes give heights, they are bands of equal area
folds: 4  # groups of zones, each learned without one fold of the training time; the forecast is their mean
hidden: 128
attributes: null  # names; by default all that every basin has and that need no gauge
varying: true  # beta, the threshold temperature and the factors on precipitation and PET follow the recent weather
epochs: 20
steps_per_epoch: 50
learning_rate: 0.004
joint_epochs: 0  # of training HBV, wavelets and quantile network together, after the stages; try 4
