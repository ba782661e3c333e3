"""This module reads MeteoSwiss's daily station files. The precipitation sum from 06 UTC has the longest record."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning

FORMAT = Format(
    "MeteoSwiss",
    headings=["rre150d0|rka150d0|tre200d0"],
    columns={
        "station_abbr|stn|station/location": Meaning("basin"),
        "reference_timestamp": Meaning("time"),
        "rre150d0": Meaning("precipitation", "mm/d"),
        "rka150d0": Meaning("precipitation", "mm/d"),
        "tre200d0": Meaning("temperature", "degC"),
        "erefaod0": Meaning("pet", "mm/d"),
    },
)
