# Each weather member moves to the observed value of the same rank (Benninga 2015).
_target_: hydroprob.weather.quantile_mapping.WeatherQuantileMapping
precipitation: lead  # one map for all leads, or several: none|pooled|lead|lead_and_season
temperature: lead_and_season
