path: null  # NetCDF, PI-XML or a table; a folder or a list with one file per issue
# The other keys are only for what the files do not say.
basins: null  # ids to read; by default all
units: null  # of flow, such as m3/s, cfs or mm/d; or of level: m, cm or ft
latitude: null  # with the longitude, the cell of a grid of flow
longitude: null
ensemble: null  # which to read, of a file with several ensembles or model configurations
columns:  # the name of a column or variable that is not recognised
  discharge: null  # or what the names of the members' columns begin with
  level: null
  time: null  # the valid time
  clock: null  # the time of day, if it has a column of its own
  issue_time: null  # the last step that was observed
  reference_time: null  # or the time at which the forecast begins
  lead_time: null
  member: null
  basin: null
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
