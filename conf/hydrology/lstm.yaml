# A baseline with no HBV: one plain LSTM from the weather and the basins' attributes to their flow.
_target_: hydroprob.hydrology.lstm.LSTM
hidden: 128  # cells
attributes: null  # names; by default all that every basin has and that need no gauge
dropout: 0.4  # of the LSTM's output
sequence_length: 270  # steps through which a gradient reaches back
batch: 32  # windows of that length
epochs: 10
steps_per_epoch: null  # by default from the amount of data
learning_rate: 0.008
weight_decay: 0.1
patience: null  # stop after so many epochs with a held-out loss over 1 % above its lowest; by default all epochs run
joint_epochs: 0  # of training this model and the quantile network together, end to end; try 4
joint_steps_per_epoch: 50
joint_learning_rate: 0.0002
