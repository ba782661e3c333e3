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
  clock: null  # the time of day, if it has a column of its own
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
across: null  # days, months or hours, if the table has a column for each of them; none if it only looks so
repeated: null  # first, last, mean or sum: what to keep of several readings with one time
empty_is_dry: null  # true if an empty cell of precipitation means that no rain fell
per_file: null  # these keys for single files of a list or a folder, as in {flow.csv: {header_line: 3}}
