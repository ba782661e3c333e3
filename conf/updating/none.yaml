# Forecasts start from HBV's run on observed weather.
_target_: hydroprob.updating.none.OpenLoop
