defaults:
  - data: default
  - _self_

checkpoint: null  # model.ckpt, or the folder of a training; with none, HBV is fitted to the record in seconds
allow: null  # classes or modules of your own that the checkpoint may import, as in [my_module.MyMethod]
period: null  # [first,last] step to write; by default all. The record before it warms the model up
units: null  # of the flow; by default the record's
checks: true  # leave out flagged values of the weather, and say so
trust: null  # times whose values are accepted as true, as in [2005-08-22,2005-09-01/2005-09-09,2044@2005-10-03]
out: outputs/simulate
overwrite: false  # without it, earlier results move to out/earlier
seed: 0
device: auto  # cpu, cuda or auto
