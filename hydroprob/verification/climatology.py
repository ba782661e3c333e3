"""This module builds the two climatological reference forecasts, which are ensembles of observations."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from hydroprob import budgets
from hydroprob.data.steps import DAY
from hydroprob.scores.tensors import ratio, sort_members
from hydroprob.verification.options import Event
from hydroprob.verification.predictions import CaseScores
from hydroprob.verification.timeline import Timeline

WINDOW_DAYS = 31


class Climatology:
    """The scores of a climatological forecast at each step of the record.

    Each step has the CRPS and the mean, and for each event a probability and a threshold-weighted CRPS.
    """

    def __init__(self, flow: Tensor, events: Sequence[Event]) -> None:
        self.flow, self.events = flow, events
        self.summary = flow.new_full((len(flow), 2 + 2 * len(events)), torch.nan)

    def score(self, pool: Tensor, positions: Tensor) -> None:
        """Let the members `pool[row, member]` be the forecast for the steps at `positions[row, step]`."""
        pool = sort_members(pool)
        observed, count = self.flow[positions], (~pool.isnan()).sum(-1, keepdim=True)
        columns = [_crps(observed, pool, count), ratio(pool.nansum(-1, keepdim=True), count)]
        columns += [event.holds(pool).sum(-1, keepdim=True) / count for event in self.events]
        columns += [_crps(event.clip(observed), event.clip(pool), count) for event in self.events]
        self.summary[positions] = torch.stack(torch.broadcast_tensors(*columns), -1)

    def at(self, positions: Tensor) -> CaseScores:
        found, split = self.summary[positions], 2 + len(self.events)
        return CaseScores(found[..., 0], found[..., 1], found[..., 2:split], found[..., split:])


def _crps(observed: Tensor, pool: Tensor, count: Tensor) -> Tensor:
    """The ensemble CRPS of many observations against one sorted row, from its running sums."""
    below = torch.searchsorted(pool.nan_to_num(torch.inf), observed.nan_to_num(0))
    running = pool.nan_to_num(0).cumsum(-1, dtype=torch.float64)
    total, part = running[:, -1:], running.gather(-1, (below - 1).clamp(min=0)) * (below > 0)
    distance = observed.double() * (2 * below - count) + total - 2 * part
    spread = (2 * pool.shape[-1] + 1 - count) * total - 2 * running.sum(-1, keepdim=True)
    return ((distance - spread / count) / count).clamp(min=0).float()


def sample_climatology(flow: Tensor, timeline: Timeline, events: Sequence[Event]) -> Climatology:
    """Build the reference whose members are all verified observations of the basin, in any season."""
    positions = torch.from_numpy(np.flatnonzero(timeline.verified)).to(flow.device)[None]
    reference = Climatology(flow, events)
    reference.score(flow[positions], positions)
    return reference


class Seasons:
    """For each verified day, where the 31 days around its date lie in the record's other years."""

    def __init__(self, timeline: Timeline, device: torch.device) -> None:
        verified = np.flatnonzero(timeline.verified)
        days, first, row = np.unique(timeline.time[verified].astype("M8[D]"), return_index=True, return_inverse=True)
        slot = np.arange(len(verified)) - first[row]
        positions = np.full((len(days), slot.max() + 1), -1)
        positions[row, slot] = verified
        self.positions = torch.from_numpy(positions).to(device)

        size = len(timeline.time)
        self.width = max(1, round(WINDOW_DAYS * DAY / timeline.record_step))
        first_year, last_year = timeline.time[[0, -1]].astype("M8[Y]").astype(int)
        years_away = np.arange(first_year - 1, last_year + 2) - days.astype("M8[Y]").astype(int)[:, None]
        months = days.astype("M8[M]")[:, None]
        same_months = (months + years_away.astype("m8[Y]")).astype("M8[D]")
        opens = same_months + (days[:, None] - months) - np.timedelta64(WINDOW_DAYS // 2, "D")
        start = -((timeline.time[0] - opens) // timeline.record_step)
        start = np.where((years_away != 0) & (start > -self.width) & (start < size), start, size)
        start = np.sort(start)[:, : max(1, (start < size).sum(-1).max())]
        self.starts = torch.from_numpy(start + self.width).to(device)

    def climatology(self, flow: Tensor, events: Sequence[Event]) -> Climatology:
        """Build the seasonal reference. A day has no forecast if the other years fill less than half a window."""
        windows = torch.nn.functional.pad(flow, (self.width, self.width), value=torch.nan).unfold(0, self.width, 1)
        reference = Climatology(flow, events)
        rows = max(1, budgets.CLIMATOLOGY_VALUES // (self.starts.shape[1] * self.width))
        for starts, positions in zip(self.starts.split(rows), self.positions.split(rows), strict=True):
            pool = windows[starts].flatten(1)
            pool[2 * (~pool.isnan()).sum(-1) < self.width] = torch.nan
            reference.score(pool, positions)
        return reference
