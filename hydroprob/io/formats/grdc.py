"""This module reads the station files and the NetCDF export of the Global Runoff Data Centre."""

import numpy as np

from hydroprob.io.candidates import NothingToRead
from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table

_FLOW = Meaning("discharge", "m3/s")


def _adapt(table: Table) -> None:
    if number := table.head.search(r"GRDC-No\.?:\s*(\d+)"):
        table.head.facts["basin"] = number
    if area := table.head.search(r"Catchment area.*:\s*([\d.]+)"):  # Editors often spoil the ² of its unit.
        table.head.facts["area"] = f"{area} km2"
    table.declare(decimal="point")
    if table.head.search("Data Set Content:.*(MONTHLY)"):
        raise NothingToRead(f"{table.source}: it holds monthly means; give the station's daily file")
    if {"Original", "Calculated"} <= set(table.headings):  # The second has values only where GRDC corrected the first.
        original, corrected = (table.numbers(table.headings.index(name)) for name in ("Original", "Calculated"))
        table.add("Calculated or Original", np.where(np.isnan(corrected), original, corrected), _FLOW)


STATION_FILE = Format(
    "GRDC",
    headings=["YYYY-MM-DD", "hh:mm"],
    says="GRDC",
    columns={"Value": _FLOW},
    adapt_table=_adapt,
)
NETCDF = Format(
    "GRDC",
    headings=["runoff_mean", "geo_[xy]"],
    columns={"id": Meaning("basin"), "geo_y": Meaning("latitude"), "geo_x": Meaning("longitude"), "timezone": UNUSED},
)
