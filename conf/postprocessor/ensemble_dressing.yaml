# Each member dressed with the hydrological model's error (Verkade 2015).
_target_: hydroprob.postprocess.dressing.EnsembleDressing
transform: sqrt  # nqt, log, box_cox, log_sinh, sqrt, or null for none
