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
  issue_time: null  # the last step that was observed
  reference_time: null  # or the time at which the forecast begins
  lead_time: null
  member: null
  basin: null
stamps: null  # what a valid time labels: the start or the end of a step, or an instant
window_hours: null  # the time that each value is a mean or a sum over; by default the spacing of the leads
issue_time: null  # of a file that holds one forecast and does not say when it was issued
lead_hours: null  # of a table in which each row is another forecast, with no issue time
timezone: null  # of times that name none: Europe/Zurich, or hours ahead of UTC; they become UTC
date_order: null  # dmy, mdy or ymd, where the dates allow more than one
decimal: null  # point or comma, where 1,234 could be either
missing: null  # further codes for a missing value, as in [-1,"<0.1"]
encoding: null  # of text that is neither Unicode nor Western European, as in cp1251
sheet: null  # of a workbook with several tables
