"""This module defines the quality flags on a record's values, and the times that a user declares correct."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import periods
from hydroprob.data.periods import label
from hydroprob.data.records import WEATHER, source_of
from hydroprob.errors import InputError

WORDS = {"discharge": "flow", "pet": "evaporation"}
# Values of these kinds stay in the record. The forecasts that they affect allow for both a true and a false value.
KEPT_KINDS = ("suspect", "unlikely", "spike", "drop", "missed storm", "no response", "too small", "too large")


@dataclass(frozen=True)
class QualityFlag:
    """Flags the values of one basin and variable, from the step `first` up to but excluding `stop`.

    The `kind` is "high", "low" or "stuck" for values that are left out, or one of `KEPT_KINDS`.
    """

    basin: int
    variable: str
    kind: str
    first: int
    stop: int
    cleared: bool = False  # whether later values have confirmed them
    excess: float = np.nan  # of a flow: the logarithm of the factor by which its first value is off

    @property
    def is_left_out(self) -> bool:
        return self.kind not in KEPT_KINDS

    def first_repeat(self, values: np.ndarray) -> int:
        """Return the step of `values[time]` at which a stuck gauge first repeated itself, before it was flagged."""
        before = values[: self.first]
        others = np.flatnonzero(before != before[-1:])
        return min(self.first, int(others.max(initial=-1)) + 2)

    def describe(self, record: xr.Dataset, may_be_true: bool = False) -> str:
        """Describe the flag, as in "the flow of 10810 m3/s on 2005-08-08 is far above ..."."""
        variable = record.attrs.get("target", "discharge") if self.variable == "discharge" else self.variable
        series, time, name = record[variable], record["time"].values, WORDS.get(variable, variable)
        value = f"{series.values[self.basin, self.first]:.5g} {series.attrs['units']}"
        first, last = label(time[self.first]), label(time[self.stop - 1])
        is_one_step = self.stop == self.first + 1
        when = f"on {first}" if is_one_step else f"from {first} to {last}"
        if self.kind == "stuck":
            since = label(time[self.first_repeat(series.values[self.basin])])
            when = f"on {last}" if since == last else f"from {since} to {last}"
            return f"the {name} has repeated itself {when}, and counts as stuck at {value}"
        if self.kind in ("suspect", "unlikely"):
            return f"the {name} of {value} {when} is higher than the weather so far explains"
        if self.kind == "drop":
            return f"the {name} {when}, at first {value}, has dropped far more than the model and the linked gauges"
        if self.kind == "spike":
            return f"the {name} of {value} {when} is a spike that the next reading did not confirm"
        if self.kind == "missed storm":
            has_flow = not np.isnan(record["discharge"].values[self.basin, self.stop - 1])
            return (
                f"the river has risen more than the precipitation {when} explains"
                if has_flow
                else f"the precipitation {when} is far below that nearby or in the last forecast"
            )
        if self.kind == "no response":
            return f"the river has not responded to the heavy precipitation {when}"
        if self.kind in ("too small", "too large"):
            side, unit = ("below", "inches") if self.kind == "too small" else ("above", "tenths of a millimetre")
            return f"the precipitation up to {last} is far {side} any in the basin's climate, as if it were in {unit}"
        side = "above" if self.kind == "high" else "below"
        measure = "the basin's climate" if variable in WEATHER else f"what the earlier {name} and the weather explain"
        if is_one_step:
            return f"the {name} of {value} {when} is far {side} {measure}"
        cause = "" if may_be_true or variable == "level" else ", as if its unit had changed"
        return f"the {name} {when}, at first {value}, is far {side} {measure}{cause}"


def trust_entries(trust: Any) -> list[str]:
    """Return the key `trust` as a list of texts."""
    return [] if trust is None else [str(each) for each in np.ravel(np.array(trust, dtype=object))]


def trusted_steps(record: xr.Dataset, trust: Sequence[str], known_basins: Sequence[str] = ()) -> np.ndarray:
    """Return a mask [basin, time] of the steps named by entries like 2005-08-22, 2005-08/2005-09 or 2044@2005-08-22."""
    ids, time = record["basin"].values, record["time"].values
    trusted = np.zeros((len(ids), len(time)), dtype=bool)
    for entry in trust:
        basin, _, times = entry.rpartition("@")
        if basin and basin not in ids and basin not in known_basins:
            raise InputError(f"trust: {source_of(record)} has no basin {basin}; write as in {ids[0]}@2005-08-22")
        first, _, last = times.partition("/")
        during = (time >= periods.span(first, "trust")[0]) & (time <= periods.span(last or first, "trust")[1])
        trusted |= ((ids == basin) | (not basin))[:, None] & during
    return trusted


def remove_flagged(record: xr.Dataset, flags: Sequence[QualityFlag]) -> xr.Dataset:
    """Return the record with NaN in place of the flagged values that are left out."""
    flags = [flag for flag in flags if flag.is_left_out]
    values = {name: record[name].values.copy() for name in {flag.variable for flag in flags}}
    for flag in flags:
        values[flag.variable][flag.basin, flag.first : flag.stop] = np.nan
    return record.assign({name: record[name].copy(data=each) for name, each in values.items()})
