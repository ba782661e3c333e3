# VARX error correction, then the Hydrological Uncertainty Processor (Bogner et al. 2016).
_target_: hydroprob.postprocess.varx.VARX
lags: 3  # time steps of each series
transform: nqt  # nqt, log, box_cox, log_sinh or sqrt
