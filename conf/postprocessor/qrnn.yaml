_target_: hydroprob.postprocess.qrnn.QRNN
transform: sqrt  # or nqt, log, box_cox, log_sinh
wavelet: haar  # any discrete filter of PyWavelets
monotone: []  # inputs that can only raise the forecast: simulation, precipitation, temperature, error, observation
distribution: steps  # step interpolation with exponential tails, or lognormal
# Where null, these follow from the time step and the amount of data.
networks: null  # they are averaged; each leaves out one fold of the training time, and is validated on it
wavelet_levels: null
depth: null  # hidden layers
hidden: null  # units in each
dropout: null
# Under postprocessor=auto, these also apply to the pretrained network.
learning_rate: null
epochs: null
steps_per_epoch: null
batch: null
weight_decay: null
patience: null  # epochs with a held-out loss over 1 % above its lowest, after which training stops
