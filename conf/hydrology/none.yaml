# No model: forecasts from the gauge's own past. It is chosen if a record has neither weather nor a simulation.
_target_: hydroprob.hydrology.none.NoModel
