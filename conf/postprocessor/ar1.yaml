# AR(1) error correction, then the Hydrological Uncertainty Processor (Bogner et al. 2016).
_target_: hydroprob.postprocess.ar1.AR1
transform: nqt  # nqt, log, box_cox, log_sinh or sqrt
