"""This module reads KiWIS, the web service of WISKI.

Australia's Bureau of Meteorology, Ireland's OPW and Flanders run it.
"""

import re
from pathlib import Path

from hydroprob.io.formats.declaration import Format
from hydroprob.io.tables import Table
from hydroprob.io.tables.layout import Block

_PARAMETERS = {"S": "level", "N": "precipitation"}


def _split(content: str, path: Path) -> list[Block]:
    """Split the text into one table per series, each with its own metadata lines."""
    if content.count("#Timestamp") < 2:
        return []
    starts = [0, *(found.end() for found in re.finditer(r"(?m)^(?:#Timestamp|\d).*\n+(?=#)", content))]
    blocks = [Block.between(content, start, end) for start, end in zip(starts, [*starts[1:], None], strict=True)]
    return [each for each in blocks if re.search(r"(?m)^\d", each.text)]


def _adapt(table: Table) -> None:
    parameter = table.head.facts.get("parameter", "")
    table.head.facts["parameter"] = _PARAMETERS.get(parameter, parameter)


FORMAT = Format(
    "KiWIS",
    headings=["Timestamp", "Value"],
    says="(?m)^(ts_|Timeseries |station_?parameter)",
    split=_split,
    adapt_table=_adapt,
)
