# An ensemble Kalman filter on all of HBV's stores. Errors are standard deviations.
_target_: hydroprob.updating.enkf.EnsembleKalmanFilter
steps: 6  # time steps up to the issue time whose observations are taken in
members: 16
gauge_error: 0.1  # as a share of the observed flow
precipitation_error: 0.1  # as a share
temperature_error: 1.0  # degC
store_error: 0.3  # of snow and the runoff stores, as a share
soil_error: 0.05  # as a share
