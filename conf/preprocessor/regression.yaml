# Linear regression for temperature, logistic for precipitation, then the Schaake shuffle (Verkade 2015).
_target_: hydroprob.weather.regression.WeatherRegression
harmonics: 1  # waves of the annual cycle among the predictors; 0 is Verkade's form
least_members: 11  # a forecast with fewer members, such as a single one, comes back with this many
