"""This module selects a gauge's recent readings for a bulletin, and separates the flagged ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydroprob.data.pairing import Pairing

_FRESH = np.timedelta64(2, "D")  # An older reading no longer says whether the river is in flood.


class Reading(NamedTuple):
    time: np.datetime64
    value: float
    is_flagged: bool


@dataclass(frozen=True)
class Readings:
    """The readings that quality control has `accepted` and those that it has `flagged`.

    Both are laid out as `Pairing.series`, and end at the last issue time.
    """

    pairing: Pairing
    accepted: np.ndarray
    flagged: np.ndarray
    rain: np.ndarray  # the basin's reported precipitation in mm, at each of `pairing.time`

    @classmethod
    def of(cls, pairing: Pairing, basin: int, stretches: Sequence[Sequence[str]]) -> "Readings":
        """Read one basin. Each of `stretches` is the first and the last step of a run of flagged readings."""
        series = pairing.series(basin)
        series[:-1][pairing.time > pairing.issues[-1]] = np.nan
        is_flagged = np.zeros(len(series), bool)
        for first, last in stretches:
            is_flagged[:-1] |= (pairing.time >= np.datetime64(first)) & (pairing.time <= np.datetime64(last))
        rain = np.zeros(len(pairing.time))
        if pairing.record is not None and "precipitation" in pairing.record:
            rain = pairing.record.variables["precipitation"].values[basin] * (pairing.record_hours / 24)
        return cls(pairing, np.where(is_flagged, np.nan, series), np.where(is_flagged, series, np.nan), rain)

    def last(self) -> list[Reading]:
        """Return the last accepted reading, followed by the very last reading if that is flagged."""
        found: list[Reading] = []
        for values, is_flagged in ((self.accepted, False), (self.flagged, True)):
            known = np.flatnonzero(~np.isnan(values))
            if len(known) and not (found and found[0].time > self.pairing.time[known[-1]]):
                found.append(Reading(self.pairing.time[known[-1]], float(values[known[-1]]), is_flagged))
        return found

    def fresh(self) -> list[Reading]:
        """Return those readings of `last` that are recent enough to describe the river now."""
        return [each for each in self.last() if self.pairing.issues[-1] - each.time <= _FRESH]

    def rain_between(self, after: np.datetime64, until: np.datetime64) -> float:
        """Return the reported precipitation in mm, from the step that follows `after` up to and including `until`."""
        return float(np.nansum(self.rain[(self.pairing.time > after) & (self.pairing.time <= until)]))

    def at_issue(self) -> float:
        """Return the accepted reading at the issue time, or NaN."""
        return float(self.accepted[self.pairing.positions(self.pairing.issues[-1:], exact=False)[0]])
