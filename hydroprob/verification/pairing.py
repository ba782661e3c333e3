"""Pairing forecasts with observations by valid time, on the forecast's time step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data import periods
from hydroprob.data.periods import label
from hydroprob.data.steps import duration
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn


def source_of(data: xr.Dataset, default: str) -> str:
    return str(data.attrs.get("source", default))


class Timeline:
    """The subject's issue times and leads, and where they fall on the record's time axis.

    Positions index series that have one more, missing value at their end, which stands for every time not on the axis.
    """

    def __init__(self, subject: xr.Dataset, record: xr.Dataset, period: Sequence[Any] | None) -> None:
        self.time = record["time"].values.astype("M8[ns]")
        self.record_step = duration(float(record.attrs["step_hours"]))
        self.leads = np.sort(subject["lead_time"].values.astype("m8[ns]"))
        self.lead_hours = self.leads / HOUR
        spacing = np.diff(self.leads).min() if len(self.leads) > 1 else self.record_step
        self.step_hours = float(subject.attrs.get("step_hours", spacing / HOUR))
        self.step = duration(self.step_hours)
        issues = np.sort(subject["issue_time"].values.astype("M8[ns]"))
        self.first, self.last = issues[0] + self.leads[0], issues[-1] + self.leads[-1]
        kind = f"means over {self.step_hours:g} h" if self.step_hours else "instantaneous values"
        self.sides = (
            f"the forecasts ({source_of(subject, 'in memory')}) are {kind} for {label(self.first)} to "
            f"{label(self.last)}, and the observations ({source_of(record, 'in memory')}) have steps of "
            f"{self.record_step / HOUR:g} h from {label(self.time[0])} to {label(self.time[-1])}"
        )
        self._reconcile(spacing)

        if period is not None:
            chosen = self.time[periods.resolve(list(period), self.time, "period", source_of(record, "the record"))]
            self.first, self.last = chosen[0], chosen[-1]
            self.sides += f", of which {label(self.first)} to {label(self.last)} are to be verified"
        elif isinstance(own := subject.attrs.get("period"), str) and own.count("/") == 1:
            ends = pd.to_datetime(own.split("/"), format="ISO8601", errors="coerce")
            if not ends.hasnans:
                self.first, self.last = ends.values.astype("M8[ns]")
        start, end = max(self.first, self.time[0]), min(self.last, self.time[-1])
        self.issues = issues[(issues + self.leads[-1] >= self.first) & (issues + self.leads[0] <= self.last)]
        if start > end or not len(self.issues):
            raise InputError(f"forecasts and observations do not overlap: {self.sides}; check data.path and period")

        self.verified = np.zeros(len(self.time) + 1, dtype=bool)
        for lead in self.leads:
            self.verified[self.positions(self.issues + lead)] = True
        self.verified[-1] = False
        if not self.verified.any():
            raise InputError(
                f"no forecast step starts when an observed one does: {self.sides}; check both time zones, "
                "or give finer observations in data.path"
            )

    def _reconcile(self, spacing: np.timedelta64) -> None:
        if self.step % self.record_step if self.step_hours else spacing < self.record_step:
            raise InputError(
                f"the time steps cannot be reconciled: {self.sides}; give observations in data.path whose step "
                "divides the forecasts', or average the forecasts first"
            )
        if not self.step_hours and self.record_step > HOUR:
            warn(f"observations are taken as instantaneous values at their stamps, since {self.sides}")

    def within(self, valid: np.ndarray) -> np.ndarray:
        return (valid >= self.first) & (valid <= self.last)

    def positions(self, valid: np.ndarray) -> np.ndarray:
        """Where the steps that start at `valid` lie, if they are within the period."""
        place, rest = np.divmod(valid - self.time[0], self.record_step)
        return np.where((place >= 0) & (place < len(self.time)) & (rest == 0) & self.within(valid), place, -1)

    def latest(self, issues: np.ndarray) -> np.ndarray:
        """Where the last step lies that is known at each issue time."""
        place = (issues - self.time[0]) // self.record_step
        return np.where((place >= 0) & (place < len(self.time)), place, -1)

    def averaged(self, flow: np.ndarray) -> Tensor:
        """The mean over the forecast step that starts at each stamp; missing if any part of it is."""
        steps = max(1, int(self.step // self.record_step))
        padded = np.append(flow, np.full(steps, np.nan))
        return as_flow(np.lib.stride_tricks.sliding_window_view(padded, steps).mean(-1))


def as_flow(values: np.ndarray, factor: float = 1.0) -> Tensor:
    """A new float32 tensor in which whatever is not finite is missing."""
    flow = torch.from_numpy(np.multiply(values, factor, dtype=np.float32, order="C"))
    return flow.nan_to_num_(torch.nan, torch.nan, torch.nan)
