"""eHYD, of Austria's Hydrographic Service: the station's particulars, `Werte:`, then rows with no header."""

import re
from pathlib import Path

from hydroprob.io.formats.declaration import Format
from hydroprob.io.tables import Table
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.layout import Block


def _split(content: str, path: Path) -> list[Block]:
    start = re.search(r"(?m)^\"?Werte:.*\n", content[:20_000])
    if not start or "HZB-Nummer" not in (above := content[: start.start()]):
        return []
    head = Head.of(above.split("\n"))
    head.facts["basin"] = head.search(r"HZB-Nummer:\W*(\d+)") or ""
    head.facts["parameter"] = head.search(r"Exportzeitreihe:\W*([^\W\d]+)") or ""
    head.facts["missing"] = "Lücke"
    places = re.findall(r"(\d\d) (\d\d) (\d\d)[ ;]+(4\d) (\d\d) (\d\d)", above)
    for name, at in (("longitude", 0), ("latitude", 3)) if places else ():
        head.facts[name] = f"{sum(int(places[-1][at + n]) / 60**n for n in range(3)):.5f}"
    separator = ";" if ";" in content[start.end() :][:100] else " "
    return [Block.between(content, start.end(), headings=["Datum", "Wert"], separator=separator, head=head)]


def _adapt(table: Table) -> None:
    table.declare(decimal="comma" if any("," in each for each in table.columns[1]) else "point")


FORMAT = Format("eHYD", split=_split, adapt_table=_adapt)
