# Plain quantile regression on the forecast (QR0 of Verkade 2015).
_target_: hydroprob.postprocess.quantile_regression.QuantileRegression
