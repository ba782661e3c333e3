defaults:
  - qrnn@network
  - _self_

# The wavelet QRNN, averaged with a linear fit and the raw forecast by cross-validated weights.
# The keys of postprocessor=qrnn stand under network, as in postprocessor.network.epochs=40.
_target_: hydroprob.postprocess.auto.Auto
