# Piecewise linear, non-crossing quantile regression (QR3 of Verkade 2015).
_target_: hydroprob.postprocess.quantile_regression.QuantileRegression
non_crossing: true
breaks: [0.2, 0.8]  # quantiles of the forecast at which the lines bend
