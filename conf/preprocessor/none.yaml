# Weather forecasts drive HBV as they are.
_target_: hydroprob.weather.none.RawWeather
