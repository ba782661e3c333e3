"""This module reads the daily station files of Germany's weather service."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning

FORMAT = Format(
    "DWD",
    headings=["STATIONS_ID", "MESS_DATUM", "RSK?|TMK"],
    columns={"RSK?": Meaning("precipitation", "mm/d"), "TMK": Meaning("temperature", "degC")},
)
