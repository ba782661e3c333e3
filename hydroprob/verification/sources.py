"""This module reads forecasts in pieces, aligned to the verified forecast's basins, issue times and leads."""

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data.pairing import Pairing
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.verification.options import listing
from hydroprob.verification.timeline import Timeline

BUILT_IN = ("persistence", "climatology", "seasonal_climatology")


def raw_forecast(subject: Pairing) -> Pairing | None:
    """The forecast before post-processing, if the subject holds one of this target."""
    raw, target = subject.forecasts.get("raw"), subject.target
    if raw is None or not target.has_unit(unit := raw.attrs.get("units", subject.own_unit)):
        return None
    forecasts = xr.Dataset({target.name: raw.assign_attrs(units=unit)}, attrs=subject.forecasts.attrs)
    return Pairing(forecasts, subject.record, target.name, subject.unit)


class AlignedForecast:
    """One forecast. Nothing is read until a piece is asked for."""

    def __init__(self, pairing: Pairing, timeline: Timeline, device: torch.device) -> None:
        self.pairing, self.device = pairing, device
        self.size = pairing.width()
        self.trace_count = pairing.width(pairing.target.name) if pairing.has_traces else 0
        self.levels: Tensor | None = None
        if pairing.levels is not None:
            self.levels = torch.tensor(pairing.levels, dtype=torch.float32).to(device)
        self.basins = pd.Index(pairing.basins).get_indexer(pd.Index(timeline.pairing.basins))
        self.issues = pd.DatetimeIndex(pairing.issues).get_indexer(pd.DatetimeIndex(timeline.issues))
        self.leads = pd.TimedeltaIndex(pairing.leads).get_indexer(pd.TimedeltaIndex(timeline.leads))
        step = float(pairing.forecasts.attrs.get("step_hours", timeline.step_hours))
        if step != timeline.step_hours or self.issues.max() < 0 or self.leads.max() < 0:
            raise InputError(
                f"{pairing.source} has no case in common with the verified forecasts: it has steps of {step:g} h, "
                f"issue times from {label(pairing.issues[0])} to {label(pairing.issues[-1])} and leads of "
                f"{_hours(pairing.hours)} h, against {timeline.step_hours:g} h, {label(timeline.issues[0])} to "
                f"{label(timeline.issues[-1])} and {_hours(timeline.lead_hours)} h; choose another reference"
            )

    def read(self, basin: int, issues: slice, *, traces: bool = False) -> Tensor:
        """Read [issue, lead, member or quantile] for the subject's basin number `basin`, with NaN where missing."""
        name = self.pairing.target.name if traces else self.pairing.variable
        wanted = self.issues[issues]
        rows = wanted[wanted >= 0]
        if not len(rows) or self.basins[basin] < 0:
            return torch.full((len(wanted), len(self.leads), self.pairing.width(name)), torch.nan, device=self.device)
        compact = np.ptp(rows) < 4 * len(rows)
        taken = np.arange(rows.min(), rows.max() + 1) if compact else np.unique(rows)
        values = self.pairing.values(self.basins[basin], name, slice(taken[0], taken[-1] + 1) if compact else taken)
        for axis, (places, asked) in enumerate([(np.searchsorted(taken, wanted), wanted), (self.leads, self.leads)]):
            if asked.min() < 0 or not np.array_equal(places, np.arange(values.shape[axis])):
                present = np.expand_dims(asked >= 0, (1, 2) if axis == 0 else (0, 2))
                values = np.where(present, values.take(places, axis), np.nan)
        return torch.from_numpy(values).to(self.device)


def _hours(hours: np.ndarray) -> str:
    return listing([f"{it:g}" for it in hours], 3)
