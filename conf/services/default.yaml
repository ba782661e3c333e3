years: 15  # of past weather and flow
points: 6  # at most this many cells of 0.25 degrees stand for an outline; each counts against Open-Meteo's quota
ensemble: ecmwf_ifs025_ensemble  # Open-Meteo's model for today's forecast, as ncep_gefs025; or none
archive: null  # gefs or ifs: also fetch past forecasts from dynamical.org, to train on
timezone: null  # of the gauge's days: Europe/Zurich, or hours ahead of UTC; by default that of the place
day_start_hour: 0  # the hour on that clock at which the gauge's days begin
today: null  # the date of lead 1; by default today's on that clock
timeout_seconds: 60
retries: 3
longest_wait_seconds: 120  # a service that asks for a longer pause ends the run
addresses:  # Keys come from the environment: OPEN_METEO_API_KEY and API_USGS_PAT.
  open_meteo_history: https://archive-api.open-meteo.com/v1/archive
  open_meteo_ensemble: https://ensemble-api.open-meteo.com/v1/ensemble
  usgs: https://api.waterdata.usgs.gov/ogcapi/v1
  usgs_ratings: https://api.waterdata.usgs.gov/stac/v0
  usgs_outlines: https://api.water.usgs.gov/nldi/linked-data
  dynamical: https://stac.dynamical.org/catalog.json  # or a Zarr store, or a folder that holds ID.zarr
  dynamical_s3: null  # another S3 endpoint for the stores that the catalogue names
