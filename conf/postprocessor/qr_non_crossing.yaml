# Quantile regression whose lines do not cross (QR1 of Verkade 2015).
_target_: hydroprob.postprocess.quantile_regression.QuantileRegression
non_crossing: true
