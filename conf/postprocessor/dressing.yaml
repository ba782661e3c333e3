# A single forecast, or an ensemble's mean, dressed with its total error (Verkade 2015).
_target_: hydroprob.postprocess.dressing.Dressing
transform: sqrt  # nqt, log, box_cox, log_sinh, sqrt, or null for none
