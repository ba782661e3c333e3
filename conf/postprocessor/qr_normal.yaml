# Non-crossing quantile regression in normal space (QR2 of Verkade 2015).
_target_: hydroprob.postprocess.quantile_regression.QuantileRegression
non_crossing: true
transform: nqt  # nqt, log, box_cox, log_sinh or sqrt
