# The wavelet quantile network, with parts of your choice. With these values it is the default network.
_target_: hydroprob.postprocess.network.Network
# Each part is a name, a dotted name of your own, or that with its keys, as in {_target_:my_networks.Body,depth:3}.
body: mlp  # or lstm. The pretrained weights are for mlp, so any other body starts from random weights
head: quantiles  # or lognormal
loss: pinball  # or crps
recurrent: null  # the LSTMs that read the weather and HBV's stores; by default only with the pretrained weights
body_units: 128
hidden: 96  # cells of the LSTM over the past
width: 64  # and of that over the leads
# Where null, these follow from the amount of data, and from whether the weights are pretrained.
learning_rate: null
epochs: null
steps_per_epoch: null
batch: null  # windows of the record in each step
weight_decay: null
patience: null  # epochs with a held-out loss over 1 % above its lowest, after which a fit stops
optimizer: null  # muon or adamw
folds: null  # of the training time; one copy of the network is fitted without each, to calibrate the spread
kept: null  # the share of the change of the weights that is kept
