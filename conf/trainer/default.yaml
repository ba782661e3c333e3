# These apply to every fit by gradient descent. A method's own keys give its epochs, batch and learning rate.
schedule: linear  # of the learning rate: linear (level for a third of the steps, then down to zero), cosine or constant
warm_up: 0.03  # the share of the steps in which the learning rate rises from zero
gradient_clip_val: 1.0  # the greatest norm of a gradient; null for no limit
precision: 32-true  # or bf16-mixed, or 16-mixed on a GPU. HBV and the flows themselves stay in float32
callbacks: null  # Lightning's, as in [{_target_:lightning.pytorch.callbacks.Timer,duration:"00:00:10:00"}]
logger: null  # further loggers of Lightning beside TensorBoard, given likewise
threads: auto  # of the processor; auto takes as many as the record's size can keep busy
