"""Delft-FEWS NetCDF. Its PI-XML has a reader of its own."""

from hydroprob.io.formats.declaration import Format

FORMAT = Format("Delft-FEWS NetCDF", headings=["stations|analysis_time", "station_id"])
