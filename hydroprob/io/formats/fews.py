"""This module reads Delft-FEWS NetCDF files. For PI-XML, see `hydroprob.io.pi_xml`."""

from hydroprob.io.formats.declaration import Format

FORMAT = Format("Delft-FEWS NetCDF", headings=["stations|analysis_time", "station_id"])
