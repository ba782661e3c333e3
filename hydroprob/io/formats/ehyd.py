"""This module reads Austria's eHYD files: station metadata, the line `Werte:`, and then rows without a header."""

import re
from pathlib import Path

import numpy as np

from hydroprob.data import limits
from hydroprob.io.formats.declaration import Format
from hydroprob.io.tables import Table, dates
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.layout import Block

# The parameter and its statistic, as in `Abfluss,I,Mit,T,1`.
_SERIES = re.compile(r"(?s)Exportzeitreihe:.{0,200}?([^\W\d]+),[A-Z],(\w*),")


def _split(content: str, path: Path) -> list[Block]:
    start = re.search(r"(?m)^\"?Werte:.*\n", content[:20_000])
    if not start or "HZB-Nummer" not in (above := content[: start.start()]):
        return []
    head = Head.of(above.split("\n"))
    head.facts["basin"] = head.search(r"HZB-Nummer:\W*(\d+)") or ""
    head.facts["parameter"] = head.search(r"Exportzeitreihe:\W*([^\W\d]+)") or ""
    if series := _SERIES.search(above):
        head.facts |= {"parameter": series[1], "statistic": series[2]}
    head.facts["missing"] = "Lücke"
    places = re.findall(r"(\d\d) (\d\d) (\d\d)[ ;]+(4\d) (\d\d) (\d\d)", above)
    for name, at in (("longitude", 0), ("latitude", 3)) if places else ():
        head.facts[name] = f"{sum(int(places[-1][at + n]) / 60**n for n in range(3)):.5f}"
    separator = ";" if ";" in content[start.end() :][:100] else " "
    return [Block.between(content, start.end(), headings=["Datum", "Wert"], separator=separator, head=head)]


def _adapt(table: Table) -> None:
    table.declare(decimal="comma" if any("," in each for each in table.columns[1]) else "point")
    if table.head.search("Werte von 0 .*(zusammengefasst)") and len(table.lines) > 1:
        _repeat_zeros(table)


def _repeat_zeros(table: Table) -> None:
    """Where the head says so, one row stands for all the dry steps up to the next row."""
    time = dates.table_times(table)[0].local
    if not len(spacings := np.diff(time)) or not (step := spacings.min()) > np.timedelta64(0, "s"):
        return
    counts = np.where(table.numbers(1) == 0, np.append(spacings // step, 1), 1)
    limits.check("time steps", int(counts.sum()), table.source)
    table.keep(rows := np.repeat(np.arange(len(time)), counts))
    later = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    table.columns[0] = np.datetime_as_string(time[rows] + later * step, "m").astype(object)


FORMAT = Format("eHYD", split=_split, adapt_table=_adapt)
