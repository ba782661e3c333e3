"""This module reads Open-Meteo's CSV and JSON.

An hourly amount covers the hour before its time stamp. A daily value covers the day that starts at its date.
"""

import re
from pathlib import Path

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table
from hydroprob.io.tables.layout import Block

_AMOUNT = re.compile("precipitation|rain|showers|snowfall|et0_fao")
_SNOW_TO_WATER = 1 / 7  # Open-Meteo documents 7 cm of snowfall as 10 mm of water.


def _split(content: str, path: Path) -> list[Block]:
    """Of the current, hourly and daily tables that a CSV file may have, the longest."""
    starts = (
        [each.start() for each in re.finditer(r"(?m)^(location_id,)?time,", content)]
        if "utc_offset_seconds" in content[:200]
        else []
    )
    if len(starts) < 2:
        return []
    start, end = max(zip(starts, [*starts[1:], len(content)], strict=True), key=lambda each: each[1] - each[0])
    return [Block(content[: starts[0]] + "\n" * content.count("\n", starts[0], start) + content[start:end])]


def _adapt(table: Table) -> None:
    time = table.find("time")
    is_hourly = time is not None and ":" in table.cell(0, time)
    table.stamps = "instant" if is_hourly else "start"
    for n, heading in enumerate(table.headings):
        if _AMOUNT.match(heading):
            factor = _SNOW_TO_WATER if re.match("snowfall(?!_water)", heading) else 1
            table.meanings[n] = Meaning(stamps="end" if is_hourly else "start", factor=factor)


FORMAT = Format(
    "Open-Meteo",
    headings=["time"],
    says="utc_offset_seconds",
    columns={"river_discharge": Meaning("discharge")},
    split=_split,
    adapt_table=_adapt,
)
