"""This module reads the station files of the Dutch weather service, in tenths. `Q` is radiation, and `P` pressure."""

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table


def _adapt(table: Table) -> None:
    """A trace of rain is -1. In the hourly files, an hour from 1 to 24 ends at its number."""
    if "RH" in table.headings:
        table.read_as_zero(table.headings.index("RH"), "-1")
    if table.find("hour") is not None:
        table.stamps, table.head.facts["zone"] = "end", "UTC"


FORMAT = Format(
    "KNMI",
    headings=["STN", "YYYYMMDD"],
    columns={
        "STN": Meaning("basin"),
        "RH": Meaning("precipitation", "0.1 mm"),
        "EV24": Meaning("pet", "0.1 mm"),
        "TG?": Meaning("temperature", "0.1 degC"),
        "TN": Meaning("temperature_min", "0.1 degC"),
        "TX": Meaning("temperature_max", "0.1 degC"),
        "HH?": Meaning("hour"),
        "Q|P|DD": UNUSED,
    },
    adapt_table=_adapt,
)
