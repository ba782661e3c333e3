"""This module defines a gauge's local days, and computes daily means over them."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)


def now() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class Days:
    """Days that begin at `start_hour` on the clock of `zone`, which is a name or hours ahead of UTC.

    A day is labelled with the date on which it begins. All other times are in UTC, and name no zone.
    """

    zone: str | float
    start_hour: int = 0

    @property
    def clock(self) -> tzinfo:
        return ZoneInfo(self.zone) if isinstance(self.zone, str) else timezone(timedelta(hours=self.zone))

    def starts(self, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        local = (days + self.start_hour * HOUR).tz_localize(
            self.clock, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward"
        )
        return local.tz_convert(None)

    def span(self, first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
        """When the first day begins and the last one ends."""
        begin, end = self.starts(pd.DatetimeIndex([first, last + DAY]))
        return begin, end

    def of(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The day in which each time lies."""
        return (times.tz_localize("UTC").tz_convert(self.clock).tz_localize(None) - self.start_hour * HOUR).floor("D")

    def today(self) -> pd.Timestamp:
        return self.of(pd.DatetimeIndex([now()]).tz_convert(None))[0]

    def means(self, times: pd.DatetimeIndex, values: np.ndarray, *, are_instants: bool = False) -> pd.DataFrame:
        """The mean of `values[time, column]` over each day that `times` cover wholly; NaN where a value is missing.

        A value is the mean since the time before it, or with `are_instants` a reading, joined to the next by a line.
        """
        first, last = self.of(times[[0, -1]])
        days = pd.date_range(first, last + DAY)
        hours, edges = ((each - times[0]).to_numpy() / HOUR.to_numpy() for each in (times, self.starts(days)))
        whole = (edges[:-1] >= 0) & (edges[1:] <= hours[-1])
        rates = (values[1:] + values[:-1]) / 2 if are_instants else values[1:]

        def per_day(rate: np.ndarray) -> np.ndarray:
            sums = np.concatenate([[0], np.cumsum(rate * np.diff(hours))])
            return np.diff(np.interp(edges, hours, sums)) / np.diff(edges)

        columns = [np.where(per_day(np.isnan(own)) > 1e-9, np.nan, per_day(np.nan_to_num(own))) for own in rates.T]
        return pd.DataFrame(np.column_stack(columns)[whole], days[:-1][whole])

    def weather(self, times: pd.DatetimeIndex, rain: np.ndarray, temperature: np.ndarray) -> dict[str, pd.DataFrame]:
        """Each day's precipitation (mm) and mean temperature, from mm/h since the time before and from readings."""
        rates = self.means(times, np.maximum(rain, 0))
        days = pd.DatetimeIndex(rates.index)
        lengths = (self.starts(days + DAY) - self.starts(days)) / HOUR
        return {
            "precipitation": rates.mul(lengths.to_numpy(), axis=0),
            "temperature": self.means(times, temperature, are_instants=True),
        }


def stretches(days: pd.DatetimeIndex, longest: int) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """The first and last of each run of neighbouring days, cut to at most `longest`."""
    runs = np.split(np.arange(len(days)), np.flatnonzero(np.diff(days.to_numpy()) > DAY.to_numpy()) + 1)
    return [(days[run[at]], days[run[at : at + longest][-1]]) for run in runs for at in range(0, len(run), longest)]
