"""This module reads the UK's National River Flow Archive: metadata lines of three cells, then rows without a header."""

import re
from pathlib import Path
from typing import Any

from hydroprob.io.formats.declaration import Format
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.layout import Block


def _split(content: str, path: Path) -> list[Block]:
    first = re.search(r"(?m)^\d{4}-\d\d-\d\d", content[:5000])
    if not first or not re.search(r"(?m)^dataType,", content[: first.start()]):
        return []
    rows = [line.split(",") for line in content[: first.start()].replace('"', "").split("\n")]
    about = {f"{row[0]} {row[1]}": row[2] for row in rows if len(row) > 2}
    keys = {"station id": "station id", "station name": "station name", "dataType units": "unit"}
    keys |= {"dataType parameter": "parameter", "dataType measurementType": "statistic"}
    head = Head.of([], [(ours, about.get(theirs, "")) for theirs, ours in keys.items()])
    return [Block.between(content, first.start(), headings=["date", "value", "flag"], separator=",", head=head)]


def _reshape(document: Any) -> dict[str, Any]:
    """Dates and values take turns in one list. A value may come with its flag."""
    stream, about = document["data-stream"], document["data-type"]
    values = [each[0] if isinstance(each, list) else each for each in stream[1::2]]
    head = {"station id": document["station"]["id"], "unit": about["units"], "parameter": about["parameter"]}
    return head | {"statistic": about.get("measurement-type"), "data": {"date": stream[::2], "value": values}}


FORMAT = Format("NRFA", split=_split, reshape_json=_reshape)
