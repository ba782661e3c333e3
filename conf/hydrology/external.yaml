# Your own model: the record's `simulated` column, its forecasts in forecasts.path, or both. No weather is needed.
_target_: hydroprob.hydrology.external.External
