path: null  # a table, a NetCDF file, a data set's folder, [weather.csv,flow.csv], or fulda (the example river)
# The other keys are only for what the files do not say.
basins: null  # ids to read, as in [2044,2181]; by default all
area_km2: null  # to convert between depth and volume; a list for several basins
latitude: null  # degrees north, for Hamon's PET
longitude: null  # degrees east; with the latitude it chooses the cell of a grid
network: null  # a table with the columns basin and downstream: the id of the next gauge down the river
outline: null  # for a grid: polygons over which it is averaged, with ids in the property `basin`
columns:  # the heading of a column that is not recognised; none leaves a variable out
  time: null
  basin: null
  downstream: null
  precipitation: null
  snowfall: null  # as water; it is added to a column of rain
  temperature: null
  temperature_min: null
  temperature_max: null
  pet: null
  discharge: null
  simulated: null
  level: null
units:  # such as mm/d, mm (per step), in, degC, K, degF, m3/s, l/s, cfs, kcfs, ML/d; m, cm or ft for level
  precipitation: null
  temperature: null
  pet: null
  discharge: null
  simulated: null
  level: null
inputs: null  # further columns to read, as in [swe,release]
stamps: null  # end, if a time labels the step that ends at it
accumulated: null  # true if precipitation is a running total, or the hours after which it begins anew
step_hours: null  # average the record to this longer step
fill_hours: 72  # how much of each gap in the weather is filled
timezone: null  # of times that name none: Europe/Zurich, or hours ahead of UTC; they become UTC
date_order: null  # dmy, mdy or ymd, where the dates allow more than one
decimal: null  # point or comma, where 1,234 could be either
missing: null  # further codes for a missing value, as in [-1,"<0.1"]
encoding: null  # of text that is neither Unicode nor Western European, as in cp1251
sheet: null  # of a workbook with several tables
