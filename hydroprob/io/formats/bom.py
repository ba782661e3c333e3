"""This module reads Australia's Hydrologic Reference Stations. For Water Data Online, see `kiwis`."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table


def _adapt(table: Table) -> None:
    table.head.note("station", table.head.search(r"\((\w*\d{5}\w*)\)$") or "")


FORMAT = Format(
    "BoM Hydrologic Reference Stations",
    headings=["Date", "Bureau QCode"],
    columns={r"Flow \(ML\)": Meaning("discharge", "ML/d")},
    adapt_table=_adapt,
)
