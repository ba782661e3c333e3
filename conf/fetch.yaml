defaults:
  - services: default
  - data: default
  - _self_

gauge: null  # a USGS gauge, as in USGS-01022500
point: null  # or [latitude,longitude], with the flow in data.path and its data.area_km2
outline: null  # or the catchment as GeoJSON, shapefile or GeoPackage, with the flow in data.path
check: false  # true only tries each service, and writes nothing
out: outputs/fetch  # one folder for each river; a later run adds what is new
seed: 0
