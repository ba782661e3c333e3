# Linear quantile regression on the forecast, its spread, the last weeks' flow and the season.
_target_: hydroprob.postprocess.linear.Linear
