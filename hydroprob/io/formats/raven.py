"""This module reads Raven's `.rvt` series, and its hydrographs, whose time stamps mark the end of each step."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hydroprob.errors import InputError
from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.layout import Block

_FLOW = re.compile(r"(.+?)( \(observed\))? \[m3/s\]")
_SERIES = re.compile(
    r"(?ms)^\s*:(MultiData|Data|ObservationData)\b([^\n]*)\n\s*(\S+)[ ,\t]+(\S+)[ ,\t]+(\S+)[^\n]*\n(.*?)^\s*:End"
)
_NAMES = {"HYDROGRAPH": "discharge", "TEMP_DAILY_MIN": "tmin", "TEMP_DAILY_MAX": "tmax", "TEMP_DAILY_AVE": "tmean"}
_NAMES |= {"TEMP_MIN": "tmin", "TEMP_MAX": "tmax", "TEMP_AVE": "tmean"}


def _by_subbasin(table: Table) -> None:
    """From a pair of columns for each subbasin to a row for each."""
    flows = {(found[1], bool(found[2])): n for n, each in enumerate(table.headings) if (found := _FLOW.fullmatch(each))}
    basins = list(dict.fromkeys(basin for basin, _ in flows if not basin.endswith(")")))
    if not basins:
        return
    shared = [n for n, heading in enumerate(table.headings) if n not in flows.values() and heading != "time"]
    columns, count = table.columns, len(table.lines)
    table.headings, table.columns = [table.headings[n] for n in shared], [columns[n] for n in shared]
    table.subheadings, table.meanings = [], {}
    table.keep(np.tile(np.arange(count), len(basins)))
    table.add("subbasin", np.repeat(np.array(basins, dtype=object), count), Meaning("basin"))
    for role, is_observed in (("simulated", False), ("discharge", True)):
        if any((basin, is_observed) in flows for basin in basins):
            own = [columns[flows[key]] if (key := (basin, is_observed)) in flows else [""] * count for basin in basins]
            table.add(f"{role} [m3/s]", np.concatenate(own, dtype=object), Meaning(role))


def _split(content: str, path: Path) -> list[Block]:
    """A series gives its start and its step in days, and no row has a time."""
    blocks = []
    for found in _SERIES.finditer(content) if path.suffix.lower() == ".rvt" else ():
        words, rows = (
            found[2].replace(",", " ").split(),
            [each.replace(",", " ").split() for each in found[6].split("\n")],
        )
        said = {row[0]: row[1:] for row in rows if row and row[0].startswith(":")}
        kinds, units = said.get(":Parameters", words[:1]), said.get(":Units", words[-1:])
        rows = [row for row in rows if row and row[0][0] not in ":#"]
        rows = rows if found[1] == "MultiData" else [[cell] for row in rows for cell in row]
        try:
            step = pd.Timedelta(found[5] if ":" in found[5] else f"{round(float(found[5]) * 1440)}min")
            times = pd.date_range(f"{found[3]} {found[4]}", periods=len(rows), freq=step).astype(str)
            headings = [f"{_NAMES.get(kind, kind)} [{unit}]" for kind, unit in zip(kinds, units, strict=True)]
        except (ValueError, OverflowError, ZeroDivisionError) as error:
            raise InputError(f"{path}: a series lacks its start, its step or a unit; correct it") from error
        text = "\n".join(",".join([time, *row]) for time, row in zip(times, rows, strict=True))
        head = Head([], {"missing": "-1.2345"} | ({"basin": words[1]} if len(words) > 2 else {}))
        blocks.append(Block(text, content.count("\n", 0, found.start(6)) + len(said), ["date", *headings], ",", head))
    return blocks


NETCDF = Format(
    "Raven",
    headings=["q_sim", "q_obs", "nbasins"],
    columns={"q_in": UNUSED, "q_sim|q_obs|precip": Meaning(stamps="end")},
)
TABLE = Format("Raven", headings=["time", "date", "hour", r"precip \[mm/day\]"], stamps="end", adapt_table=_by_subbasin)
SERIES = Format("Raven", split=_split)
