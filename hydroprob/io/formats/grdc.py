"""The Global Runoff Data Centre's station files and its NetCDF export."""

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table


def _adapt(table: Table) -> None:
    if number := table.head.search(r"GRDC-No\.?:\s*(\d+)"):
        table.head.facts["basin"] = number
    if area := table.head.search(r"Catchment area.*:\s*([\d.]+)"):  # Editors often spoil the ² of its unit.
        table.head.facts["area"] = f"{area} km2"
    table.declare(decimal="point")


STATION_FILE = Format(
    "GRDC",
    headings=["YYYY-MM-DD", "hh:mm"],
    says="GRDC",
    columns={"Value|Calculated": Meaning("discharge", "m3/s"), "Original": Meaning("discharge", "m3/s")},
    adapt_table=_adapt,
)
NETCDF = Format(
    "GRDC",
    headings=["runoff_mean", "geo_[xy]"],
    columns={"id": Meaning("basin"), "geo_y": Meaning("latitude"), "geo_x": Meaning("longitude"), "timezone": UNUSED},
)
