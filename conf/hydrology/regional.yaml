_target_: hydroprob.chain.regional.Regional
zones: 16  # parallel HBVs per basin; where the attributes give heights, they are bands of equal area
hidden: 128
attributes: null  # names; by default all that every basin has and that need no gauge
varying: true  # beta, the threshold temperature and the factors on precipitation and PET follow the recent weather
epochs: 20
steps_per_epoch: 50
learning_rate: 0.004
joint_epochs: 4  # of training HBV, wavelets and quantile network together; 0 trains in stages only
