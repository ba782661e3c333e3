"""This module pairs forecasts with observations. Scores, warnings, peaks and value all read files through it."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data import periods
from hydroprob.data.periods import label
from hydroprob.data.steps import duration
from hydroprob.data.targets import Target, choose_target
from hydroprob.distributions import Distribution, Ensemble, Quantiles
from hydroprob.distributions.signed import SignedQuantiles
from hydroprob.durations import HOUR
from hydroprob.errors import InputError

Period = Sequence[Any] | None
_AXES = ("basin", "issue_time", "lead_time")


def spans_distribution(levels: Sequence[float] | np.ndarray) -> bool:
    """Return whether these quantile levels describe a whole distribution: five or more, with no gap above 0.25."""
    return len(levels) >= 5 and bool(np.diff([0, *sorted(levels), 1]).max() <= 0.25 + 1e-6)


def distribution_of(values: Tensor, levels: Tensor | np.ndarray | None, target: Target) -> Distribution:
    """Return the distribution of the members `values[..., k]`, or of quantiles at the rising quantile `levels`."""
    if levels is None or len(levels) == 1:
        return Ensemble(values)
    return (SignedQuantiles if target.signed else Quantiles)(values, levels)


class Pairing:
    """Pairs the forecasts of one target with a record's observations, in one unit and on the forecasts' time step.

    Both come with the same basins, as `io.pairs.read_pair` gives them. The record is optional, and need not reach into
    the forecasts. Nothing is read from a file until a basin is asked for, by its position.
    """

    def __init__(
        self,
        forecasts: xr.Dataset,
        record: xr.Dataset | None = None,
        target: str | None = None,
        unit: str | None = None,
    ) -> None:
        self.source = str(forecasts.attrs.get("source", "the forecasts"))
        self.target = choose_target(forecasts, record, target, self.source)
        self.variable = _distribution_variable(forecasts, self.target)
        self.forecasts, self.record = _in_order(forecasts, self.variable, self.source), record
        self.basins = [str(each) for each in forecasts["basin"].values]
        self.issues = self.forecasts["issue_time"].values.astype("M8[ns]")
        self.leads = self.forecasts["lead_time"].values.astype("m8[ns]")
        self.hours = self.leads / HOUR
        is_quantiles = self.variable == self.target.quantile_name
        self.levels = np.sort(forecasts["quantile"].values.astype(float)) if is_quantiles else None

        self.time = np.array([], "M8[ns]") if record is None else record["time"].values.astype("M8[ns]")
        self.record_hours = float(self.hours[0] or 24) if record is None else float(record.attrs["step_hours"])
        self.record_step = duration(self.record_hours)
        self.spacing = float(np.diff(self.hours).min()) if len(self.hours) > 1 else self.record_hours
        self.step_hours = float(forecasts.attrs.get("step_hours", self.spacing))  # 0 for instantaneous values
        self.step = duration(self.step_hours)
        self._areas = None if record is None else record["area"].values

        if not (own := forecasts[self.variable].attrs.get("units")):
            raise InputError(f"{self.source}: {self.variable} has no unit; give forecasts.units=..., or its `units`")
        self.own_unit = str(own)
        self.unit = self.spelled(unit, "units") if unit else self.spelled(self.own_unit, self.source)

    @cached_property
    def valid(self) -> np.ndarray:
        """The start of each forecast step: [issue, lead]."""
        return self.issues[:, None] + self.leads

    @property
    def gauged(self) -> bool:
        return self.record is not None and self.target.name in self.record

    @property
    def has_traces(self) -> bool:
        return self.target.name in self.forecasts

    def width(self, name: str | None = None) -> int:
        """Return how many members or quantiles each case of a variable has; by default those of the distribution."""
        sizes = self.forecasts.variables[name or self.variable].sizes
        return next((size for axis, size in sizes.items() if axis not in _AXES), 1)

    @property
    def sides(self) -> str:
        """A description of the times of the forecasts and of the observations, for error messages."""
        kind = f"means over {self.step_hours:g} h" if self.step_hours else "instantaneous values"
        record = "in memory" if self.record is None else self.record.attrs["source"]
        return (
            f"the forecasts ({self.source}) are {kind} for {label(self.issues[0] + self.leads[0])} to "
            f"{label(self.issues[-1] + self.leads[-1])}, and the observations ({record}) have steps of "
            f"{self.record_hours:g} h from {label(self.time[0])} to {label(self.time[-1])}"
        )

    def lines(self, attribute: str) -> list[str]:
        """Return the lines of an attribute of the forecasts such as `notes`, which may be text or a list."""
        given = self.forecasts.attrs.get(attribute, "")
        lines = given.splitlines() if isinstance(given, str) else np.ravel(given).astype(str).tolist()
        return [line for line in lines if line.strip()]

    def noted(self, attribute: str) -> Any:
        """Return the content of an attribute of the forecasts that holds JSON, or None."""
        try:
            return json.loads(self.forecasts.attrs.get(attribute, "null"))
        except (TypeError, ValueError):
            return None

    @cached_property
    def overrides(self) -> dict[str, list[dict[str, Any]]]:
        """By basin, what the forecaster has changed in a single run."""
        found: dict[str, list[dict[str, Any]]] = {}
        for each in (self.noted("overrides") or ()) if len(self.issues) == 1 else ():
            found.setdefault(each["basin"], []).append(each)
        return found

    def spelled(self, unit: str, source: str) -> str:
        """Return the standard spelling of a unit of the target."""
        return self.target.spelling(unit, self.step_hours or self.record_hours, source)

    def factor(self, basin: int, from_unit: str, to_unit: str | None = None) -> float:
        """Return the factor that converts a basin's values from `from_unit` to `to_unit`, by default `unit`."""
        if from_unit == (to_unit := to_unit or self.unit):
            return 1.0
        area = None if self._areas is None else self._areas[basin]
        return float(self.target.factor(from_unit, to_unit, area, self.step_hours or self.record_hours, self.source))

    def values(self, basin: int, name: str | None = None, issues: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return a variable as [issue, lead, member or quantile level] in `unit`; by default the distribution's."""
        variable = self.forecasts.variables[name or self.variable]
        piece = variable.isel(basin=basin, issue_time=issues).load().transpose(*_AXES[1:], ...).values
        factor = self.factor(basin, variable.attrs.get("units", self.own_unit))
        return finite(piece.reshape(*piece.shape[:2], -1), factor)

    def traces(self, basin: int) -> np.ndarray | None:
        """Return the traces [issue, lead, member] in `unit`, or None if the forecasts have only quantiles."""
        return self.values(basin, self.target.name) if self.has_traces else None

    def distribution(self, basin: int) -> Distribution:
        """Return a basin's forecast distribution in `unit`, with the batch shape [issue, lead]."""
        return distribution_of(torch.from_numpy(self.values(basin)), self.levels, self.target)

    @cached_property
    def steps_averaged(self) -> int:
        """How many of the record's steps make one of the forecasts'."""
        if self.step % self.record_step if self.step_hours else self.spacing < self.record_hours:
            raise InputError(
                f"the time steps cannot be reconciled: {self.sides}; give observations in data.path whose step "
                "divides the forecasts', or average the forecasts first"
            )
        return max(1, int(self.step // self.record_step))

    def series(self, basin: int) -> np.ndarray:
        """Return the observed mean [time + 1] in `unit` over the forecast step that starts at each time of the record.

        A step with any part missing is missing. So is the extra value at the end, which the position -1 points to.
        """
        if self.record is None or not self.gauged:
            return np.full(len(self.time) + 1, np.nan, np.float32)
        variable = self.record.variables[self.target.name]
        if not (unit := variable.attrs.get("units")):
            raise InputError(f"{self.record.attrs['source']}: {self.target.name} has no unit; give its `units`")
        observed = finite(variable.isel(basin=basin).values, self.factor(basin, unit))
        padded = np.append(observed, np.full(self.steps_averaged, np.nan))
        return finite(np.lib.stride_tricks.sliding_window_view(padded, self.steps_averaged).mean(-1))

    def positions(self, times: np.ndarray, *, exact: bool = True) -> np.ndarray:
        """Return the index in `series` of the step that starts at each of `times`, or -1 if there is none.

        Unless `exact`, a time within a step also gives that step.
        """
        if not len(self.time):
            return np.full(times.shape, -1)
        place, rest = np.divmod(times - self.time[0], self.record_step)
        on_a_step = rest == np.timedelta64(0, "s")
        return np.where((place >= 0) & (place < len(self.time)) & (on_a_step | (not exact)), place, -1)

    def observed(self, basin: int) -> np.ndarray:
        """Return the observations [issue, lead] of each forecast step, in `unit`."""
        return self.series(basin)[self.positions(self.valid)]

    def latest(self, basin: int) -> np.ndarray:
        """Return the observation [issue] of the last step that is known at each issue time, in `unit`."""
        return self.series(basin)[self.positions(self.issues, exact=False)]

    def issue_at(self, stamp: Any) -> int:
        """Return the index of the last issue time within the date or time `stamp`, or of the very last if None."""
        if stamp is None:
            return len(self.issues) - 1
        first, last = periods.span(stamp, "issue_time")
        if not len(found := np.flatnonzero((self.issues >= first) & (self.issues <= last))):
            nearest = label(self.issues[np.abs(self.issues - first.to_datetime64()).argmin()])
            raise InputError(f"{self.source}: has no issue_time={stamp}; the nearest is {nearest}")
        return int(found[-1])


def finite(values: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """Return `values` times `factor` as a new float32 array, with NaN for anything that is not finite."""
    scaled = np.multiply(values, factor, dtype=np.float32, order="C")
    scaled[np.isinf(scaled)] = np.nan
    return scaled


def _distribution_variable(forecasts: xr.Dataset, target: Target) -> str:
    """Choose the quantiles, which resolve tails better than traces, unless they are few or only summarise members."""
    if target.quantile_name not in forecasts:
        return target.name
    if target.name not in forecasts:
        return target.quantile_name
    is_summary = forecasts.attrs.get("distribution") == "members"
    return target.name if is_summary or not spans_distribution(forecasts["quantile"].values) else target.quantile_name


def _in_order(forecasts: xr.Dataset, name: str, source: str) -> xr.Dataset:
    """Return the forecasts sorted by issue time and lead."""
    values = forecasts[name]
    if len(set(values.dims) - set(_AXES)) > 1:
        raise InputError(f"{source}: has the dimensions {values.dims}; select all but one of those beyond {_AXES}")
    for axis, kind in (("issue_time", "M"), ("lead_time", "m")):
        if axis not in values.dims or not values.size or values[axis].dtype.kind != kind:
            raise InputError(f"{source}: has no {axis} axis of times with forecasts; read it with read_forecasts")
        if not (index := values.indexes[axis]).is_unique or index.hasnans:
            raise InputError(f"{source}: an {axis} is missing or occurs twice; keep one forecast for each")
        forecasts = forecasts if index.is_monotonic_increasing else forecasts.isel({axis: index.argsort()})
    return forecasts
