"""This module reads Canada's HYDAT, as exported by the Water Office, the Data Explorer, tidyhydat and GeoMet."""

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table

_FLOW, _LEVEL = Meaning("discharge", "m3/s"), Meaning("level", "m")


def _adapt(table: Table) -> None:
    """Without a column of months, `DD` counts the days of the year."""
    if "DD" in table.headings and table.find("month") is None:
        table.meanings[table.headings.index("DD")] = Meaning("day_of_year")


EXPORT = Format(
    "HYDAT",
    headings=["ID|STATION_NUMBER", "PARAM|Parameter(/.*)?", "SYM.*|Qualifier.*"],
    columns={"ID": Meaning("basin"), "Value(/.*)?|Flow|Level": Meaning("value")},
    parameters={"1|6|Flow|discharge.*": _FLOW, "47": _FLOW, "2|3|Level|water level.*": _LEVEL, "46": _LEVEL},
    adapt_table=_adapt,
)
DATABASE = Format("HYDAT", headings=["STATION_NUMBER", "FLOW31|LEVEL31"], columns={"FLOW": _FLOW, "LEVEL": _LEVEL})
GEOMET = Format(
    "HYDAT",
    headings=["STATION_NUMBER", "DISCHARGE_SYMBOL_EN"],
    columns={"DISCHARGE": _FLOW, "LEVEL": _LEVEL, "DATETIME_LST": UNUSED},
)
