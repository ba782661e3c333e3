"""The UK's National River Flow Archive: lines of three cells about the series, then rows with no header."""

import re
from pathlib import Path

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
    head = Head.of([], [(ours, about.get(theirs, "")) for theirs, ours in keys.items()])
    head.facts["parameter"] = about.get("dataType parameter", "")
    return [Block.between(content, first.start(), headings=["date", "value", "flag"], separator=",", head=head)]


FORMAT = Format("NRFA", split=_split)
