"""Forecasts after a step whose precipitation is unknown: a mixture over what may have fallen.

The chain runs once for each of a few amounts. Each weighs by how likely it was beforehand, and by how well its
simulation follows the gauge since. So a river that rises tells of the storm that the rain gauge missed.
"""

from dataclasses import replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.chain.model import Chain
from hydroprob.chain.screening import Screened, weather_norms
from hydroprob.data.gaps import run_lengths
from hydroprob.data.tensors import RecordTensors
from hydroprob.distributions import Mixture, Quantiles
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Run
from hydroprob.postprocess.base import LEVELS

OPEN_DAYS = 4  # after that the gauge has told what it can, and the expected amount stands
AMOUNTS = (0.0, 0.04, 0.12, 0.25, 0.45, 0.75)  # as shares of the basin's wettest step
TEMPERING = 0.6  # of their frequencies: gauges fail in storms, so rare amounts weigh more than in the climate
AROUND_FORECAST = {0.7: 0.4, 1.4: 0.3}  # factors on the last weather forecast, with their weights
DOUBTED = 0.008  # the weight of a value that was given, but doubted
MISFIT = 0.3  # the usual error in the logarithm of a simulated change of flow


class UnknownRain:
    """For the basins `basins` of a screened record. `series` is theirs, and `start` the state that its run has."""

    def __init__(
        self, chain: Chain, screened: Screened, basins: slice, series: RecordTensors, start: tuple[int, Tensor] | None
    ) -> None:
        self.chain, self.series, self.start = chain, series, start
        self.unknown, self.forecast = screened.filled["precipitation"][basins], screened.forecast_rain[basins]
        self.given = screened.given["precipitation"].values[basins]

    def mixed(self, quantiles: Float[Tensor, "basin issue lead level"], lead_forcing: LeadForcing) -> Tensor:
        """`quantiles`, with those replaced that are issued within `OPEN_DAYS` of an unknown step."""
        issue = lead_forcing.issue.cpu().numpy()
        first_open = self._first_open(issue)
        quantiles = quantiles.clone()
        for first in np.unique(first_open[first_open >= 0]).tolist():
            cases = first_open == first
            basins, issues = (np.flatnonzero(cases.any(axis)) for axis in (1, 0))
            rows, columns = (torch.tensor(each, device=quantiles.device) for each in (basins, issues))
            mixture = self._mixture(basins.tolist(), first, lead_forcing.select(columns))
            wanted = torch.tensor(cases[np.ix_(basins, issues)], device=quantiles.device)[..., None, None]
            quantiles[rows[:, None], columns] = mixture.where(wanted, quantiles[rows[:, None], columns])
        return quantiles

    def _first_open(self, issue: np.ndarray) -> np.ndarray:
        """[basin, issue]: the first step of the earliest gap that is still open, or -1."""
        step = np.arange(self.unknown.shape[1])
        coming = np.minimum.accumulate(np.where(self.unknown, step, len(step))[:, ::-1], axis=1)[:, ::-1]
        earliest = coming[:, np.maximum(issue + 1 - self.series.steps(OPEN_DAYS), 0)]
        into_gap = np.take_along_axis(run_lengths(self.unknown), np.minimum(earliest, len(step) - 1), axis=1)
        return np.where(earliest <= issue, earliest + 1 - into_gap, -1)

    def _scenarios(self, basins: list[int], series: RecordTensors, steps: slice) -> tuple[np.ndarray, np.ndarray]:
        """Amounts [basin, scenario, time] in mm/d, NaN for the expected one, and their weights [basin, scenario]."""
        amounts = weather_norms(series).wettest[:, None] * np.array(AMOUNTS)
        past = series.stats.weather[..., 0].cpu().numpy() * (24 / series.step_hours)
        exceeding = (past[:, None] > ((amounts[:, 1:] + amounts[:, :-1]) / 2)[..., None]).mean(-1)
        weights = (1e-4 - np.diff(exceeding, prepend=1, append=0)) ** TEMPERING
        weights /= weights.sum(1, keepdims=True)

        unknown, forecast, given = (each[basins, steps] for each in (self.unknown, self.forecast, self.given))
        # Over several steps the total grows as that of independent steps would, not in proportion.
        count = np.cumsum(unknown, axis=1)
        share = np.sqrt(count) - np.sqrt(np.maximum(count - 1, 0))
        by_forecast = forecast[:, None] * np.array(list(AROUND_FORECAST))[:, None]
        rain = np.concatenate([amounts[..., None] * share[:, None], by_forecast, given[:, None]], axis=1)
        forecast_weights = ~np.isnan(forecast[:, :1]) * np.array(list(AROUND_FORECAST.values()))
        weights *= 1 - forecast_weights.sum(1, keepdims=True)
        weights = np.concatenate([weights, forecast_weights, DOUBTED * ~np.isnan(given[:, :1])], axis=1)
        return np.where(unknown[:, None], rain, np.nan)[:, weights.any(0)], weights[:, weights.any(0)]

    def _mixture(self, basins: list[int], first: int, lead_forcing: LeadForcing) -> Tensor:
        hydrology, last = self.chain.hydrology, int(lead_forcing.issue[-1])
        series = self.series.of_basins(basins).during(slice(last + 1 + len(lead_forcing.lead)))
        rain, prior = self._scenarios(basins, series, slice(first, last + 1))
        scenarios = prior.shape[1]

        start = self.start and (self.start[0], self.start[1][basins])
        begin = max(start[0] if start else 0, first - self.chain.history_steps() - 1)
        stores = hydrology.state_before(series, begin, start).repeat_interleave(scenarios, dim=0)
        cut = max(0, begin - hydrology.lead_in_steps(series.step_hours))
        series = series.during(slice(cut, None)).of_basins(np.arange(len(basins)).repeat(scenarios).tolist())
        assert series.forcing is not None
        expected = series.forcing[:, first - cut : last + 1 - cut, 0]
        amounts = expected.new_tensor(rain).flatten(0, 1) * (series.step_hours / 24)
        expected.copy_(amounts.where(~amounts.isnan(), expected))

        run = hydrology.run(series, (begin - cut, stores))
        lead_forcing = replace(lead_forcing, issue=lead_forcing.issue - cut)
        parts = [self.chain.distribution(cases).quantile(LEVELS) for _, cases in self.chain.pieces(run, lead_forcing)]
        each = torch.cat(parts, dim=1).unflatten(0, (-1, scenarios)).movedim(1, 3)
        fit = _log_likelihood(run, first - cut)[:, lead_forcing.issue + cut - first].unflatten(0, (-1, scenarios))
        weights = (fit + fit.new_tensor(prior).log()[..., None]).softmax(1).movedim(1, 2)[:, :, None]
        return Mixture(Quantiles(each, LEVELS), weights).quantile(LEVELS)


def _log_likelihood(run: Run, first: int) -> Float[Tensor, "basin time"]:
    """Of the gauge's change since before the step `first`, up to each step from it on; Student's t with 3 degrees."""
    series, trickle = run.series, 0.05 * run.series.stats.scale[:, None]
    assert run.simulated is not None
    errors = ((series.observed + trickle) / (run.simulated + trickle)).log()
    before = errors[:, max(0, first - series.steps(2)) : first].nanmean(1, keepdim=True)
    misfit = (errors[:, first:] - before) / MISFIT
    steps = misfit.isfinite().cumsum(1).clamp(min=1)
    mean = (-2 * (misfit.square() / 3).log1p()).nan_to_num().cumsum(1) / steps
    return mean * (steps * series.step_hours / 24).sqrt()  # the errors of neighbouring steps are much alike
