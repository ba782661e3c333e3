source: file
path: ???  # weather forecasts: NetCDF, PI-XML or a table; a folder or a list with one file per issue
perfect: false  # take them as exactly what will happen; otherwise rain with too little spread is damped
# The other keys are only for what the files do not say.
basins: null  # ids to read; by default all
outline: null  # for a grid: polygons over which it is averaged, with ids in the property `basin`
weights: null  # or a table of latitude, longitude, weight and perhaps basin; by default all cells, by area
accumulated: null  # true if precipitation is summed since the forecast began, or the hours after which the sum begins anew
ensemble: null  # which to read, of a file with several ensembles or model configurations
day_start_hour: 0  # the hour (UTC) at which the record's days begin
columns:  # the name of a column or variable that is not recognised; none leaves a variable out
  precipitation: null
  snowfall: null  # as water; it is added to a column of rain
  temperature: null
  temperature_min: null
  temperature_max: null
  pet: null
  time: null  # the valid time
  clock: null  # the time of day, if it has a column of its own
  issue_time: null  # the last step that was observed
  reference_time: null  # or the time at which the forecast begins
  lead_time: null
  member: null
  basin: null
units:  # such as mm/d, mm or m (per step, or accumulated), kg m-2 s-1, degC, K
  precipitation: null
  temperature: null
  pet: null
stamps: null  # what a valid time labels: the start or the end of a step, or an instant
window_hours: null  # the time that each value is a mean or a sum over; by default the spacing of the leads
issue_time: null  # of a file that holds one forecast and does not say when it was issued
lead_hours: null  # of a table in which each row is another forecast, with no issue time
# How a table is laid out, where that is not found. `hydroprob inspect` writes a first guess for a file that is refused.
sheet: null  # the sheet of a workbook; a list, or all, for a sheet per year
json_path: null  # where the values lie in JSON, as in data.observations; * stands for every key
encoding: null  # of text that is neither Unicode nor Western European, as in cp1251
separator: null  # comma, semicolon, tab, bar or space
header_line: null  # the line that holds the headings, counted from 1; 0 if there is none
headings: null  # a name for each column, in place of the header, as in [year,month,day,flow_m3s]
last_line: null  # the last line of data
use_columns: null  # the columns that hold the data, as in 1,2,5 or A-D
decimal: null  # point or comma, where 1,234 could be either
missing: null  # further codes for a missing value, as in [-1,"<0.1"]
value_flags: null  # marks that stand beside numbers and are ignored, as in [B,E] for `38.9 B`
date_format: null  # with the codes of strftime, as in "%d/%m/%Y %H:%M"
date_order: null  # dmy, mdy or ymd, where the dates allow more than one
first_year: null  # the year in which the table begins, if it gives two digits of the year or none
water_year_start: null  # the month in which the year begins, if the column of years holds water years
water_year_named_by: null  # end (the default) if October 2020 lies in water year 2021; start if it lies in 2020
timezone: null  # of times that name none: Europe/Zurich, or hours ahead of UTC; they become UTC
