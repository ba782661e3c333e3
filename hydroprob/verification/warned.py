"""This module verifies warnings at the warning thresholds, and counts floods rather than time steps."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from hydroprob.advice.climates import basin_climates, climate_between, climate_of_steps, record_climate
from hydroprob.advice.thresholds import Threshold, WarningRules
from hydroprob.data.pairing import Pairing
from hydroprob.data.targets import RIVER
from hydroprob.decisions.episodes import count_events
from hydroprob.decisions.exceedance import passes
from hydroprob.distributions import Distribution
from hydroprob.verification.timeline import stated_period

COUNTED = ("events", "events_warned", "false_alarm_events")  # the fields of `EventCounts`, as scores


def warning_thresholds(pairing: Pairing, rules: WarningRules) -> tuple[list[list[Threshold]], str]:
    """Each basin's thresholds, and the years that give those which are not stated.

    These are the training years, as on the bulletin; else those before the forecasts; else the whole record.
    """
    if pairing.target not in RIVER:
        return [[] for _ in pairing.basins], ""
    trained = stated_period(pairing, "training_period")
    climate = None if trained is None else climate_between(pairing, *trained)
    climate = record_climate(pairing) if climate is None else climate
    climate = climate_of_steps(pairing, slice(None)) if climate is None else climate
    climates = basin_climates(pairing, climate)
    return [rules.thresholds(pairing, basin, own) for basin, own in enumerate(climates)], climate.attrs["period"]


class WarningLog:
    """Whether the subject would have warned of each threshold of one basin, at some leads."""

    def __init__(self, thresholds: Sequence[Threshold]) -> None:
        self.thresholds = thresholds
        self.pieces: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, valid: np.ndarray, observed: Tensor, forecast: Distribution) -> None:
        """Record whether each case has a warning. All arguments have the shape [issue, lead]."""
        if not self.thresholds:
            return
        below = forecast.cdf(observed.new_tensor([each.value for each in self.thresholds])[:, None, None])
        observed = observed.where(~below[0].isnan(), torch.nan)
        chances = [share if each.low else 1 - share for each, share in zip(self.thresholds, below, strict=True)]
        limits = np.array([each.warn_above for each in self.thresholds])[:, None, None]
        warned = torch.stack(chances).cpu().double().numpy().round(6) > limits
        self.pieces.append((valid, observed.cpu().numpy(), warned.transpose(1, 2, 0)))

    def counts(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each score's name, its values by lead, and the cases by lead."""
        if not self.pieces:
            return
        valid, observed, warned = (np.concatenate(parts) for parts in zip(*self.pieces, strict=True))
        for k, threshold in enumerate(self.thresholds):
            passed = passes(observed, threshold.value, low=threshold.low)
            by_lead = [count_events(valid[:, [n]], passed[:, [n]], warned[:, n, k]) for n in range(valid.shape[1])]
            for score, values in zip(COUNTED, np.array(by_lead).T, strict=True):
                yield f"{score}:{threshold.name}", values, (~np.isnan(observed)).sum(0)
