"""The links of the forecast chain that know of records: hydrology, weather, calibration of spread, state."""
