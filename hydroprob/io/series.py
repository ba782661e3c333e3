"""This module defines what every reader of records returns: series with the time stamps and units of the file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hydroprob.io.candidates import Candidate
from hydroprob.io.names import Meaning
from hydroprob.io.zones import Clock


@dataclass
class Series:
    """`values[basin, time]` and their column heading. `stamps_origin` says where `meaning.stamps` came from."""

    values: np.ndarray
    column: str
    unit: str | None
    unit_origin: str
    meaning: Meaning = Meaning()  # noqa: RUF009
    stamps_origin: str = ""

    @classmethod
    def of(cls, candidate: Candidate, values: np.ndarray, stamps: str | None, origin: str) -> "Series":
        column = f"{candidate.name} ({candidate.alias})" if candidate.is_generic and candidate.alias else candidate.name
        meaning = candidate.meaning._replace(stamps=stamps)
        return cls(values, column, candidate.unit, candidate.unit_origin, meaning, origin)


@dataclass
class Part:
    """One file's share of a record. Times are distinct, in any order.

    `basins` is None if the rows name none; a line above them may still name a `station`. `attributes` have one value
    for each basin, and an area is in km2. `inputs` are the further series that the user asks for. `unknown` has
    the unit of each of the `unused` columns that holds numbers under a name that we do not know.
    """

    source: str
    format: str
    basins: list[str] | None
    time: np.ndarray
    series: dict[str, Series]
    attributes: dict[str, Any] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    inputs: dict[str, Series] = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    station: str | None = None
    unknown: dict[str, str | None] = field(default_factory=dict)

    @property
    def has_river(self) -> bool:
        return bool({"discharge", "level"} & set(self.series))


def join_running(parts: Sequence[Part]) -> list[Part]:
    """Join the files of one series that may hold running totals, since a total carries on from file to file."""
    groups: dict[Any, list[Part]] = {}
    for n, part in enumerate(parts):
        may_run = any(each.meaning.hours for each in part.series.values()) and not part.inputs
        layout = part.format, tuple(part.basins or ()), *((each.column, each.unit) for each in part.series.values())
        groups.setdefault(layout if may_run else n, []).append(part)
    joined = []
    for first, *others in groups.values():
        time = np.concatenate([each.time for each in (first, *others)])
        if not others or len(np.unique(time)) < len(time):
            joined += [first, *others]
            continue
        series = {
            role: replace(own, values=np.hstack([each.series[role].values for each in (first, *others)]))
            for role, own in first.series.items()
        }
        joined.append(replace(first, time=time, series=series))
    return joined
