"""This package reads records and forecasts from any supported format as xarray data, and writes results."""

from hydroprob.io.forecasts import match_basins, read_forecasts
from hydroprob.io.pi_xml_writer import write_pi_xml
from hydroprob.io.records import list_basins, read_record
from hydroprob.io.weather import read_weather
from hydroprob.io.writers import write_csv, write_forecasts

__all__ = [
    "list_basins",
    "match_basins",
    "read_forecasts",
    "read_record",
    "read_weather",
    "write_csv",
    "write_forecasts",
    "write_pi_xml",
]
