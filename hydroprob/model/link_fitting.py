"""This module fits each basin's correction on the gauges upstream and on its further inputs."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.errors import warn
from hydroprob.model.correction.model import Correction
from hydroprob.model.correction.signals import GaugeSignals
from hydroprob.model.links import InheritedErrors, Links, generations
from hydroprob.model.predictors import predictors_of
from hydroprob.model.recalibration import INTERVAL, normal_errors, tally
from hydroprob.model.stage import HeldOutData

MOST_CASES, FEWEST_ISSUES, MOST_ISSUES = 300_000, 1500, 8000  # Of one basin; they bound the memory.
BASINS_AT_ONCE = 16


@dataclass(frozen=True)
class _FittedBasin:
    """Holds what the basins downstream, and the other processes, need from a fitted basin."""

    gauge: GaugeSignals | None  # with its corrected forecast, if another basin reads it
    errors: Tensor | None  # [lead, issue], as normal scores
    tally: Tensor  # [lead, 3]
    weights: list[dict[str, Tensor]]  # of its correction and its inherited errors, if it has those


@torch.no_grad()
def fit(links: Links, data: HeldOutData) -> dict[int, Tensor]:
    """Fit from the headwaters down, so that each basin reads the corrected forecasts of those above it.

    Returns the track record [lead, 3] of each corrected basin, by its position in the training.
    """
    lead_forcing, series = data.inputs.lead_forcing, data.inputs.series
    issues = min(MOST_ISSUES, max(FEWEST_ISSUES, MOST_CASES // len(lead_forcing.lead)))
    data = replace(data, inputs=replace(data.inputs, lead_forcing=lead_forcing.thinned(issues)))
    read = {gauge for above in links.upstream.values() for gauge in above}
    fitted: dict[str, _FittedBasin] = {}
    for generation in generations(links.downstream, dict.fromkeys(links.position, 0.0)):
        needed = generation.keys() & (read | links.upstream.keys())
        rows = [row for row, basin in enumerate(series.ids) if basin in needed]
        own = {}
        for first in range(0, len(rows), BASINS_AT_ONCE):
            for basin, result in _fit_basins(links, data, rows[first : first + BASINS_AT_ONCE], fitted):
                own[basin] = result if basin in read else replace(result, gauge=None, errors=None)
        for share in ranks.collect(own):
            fitted |= share
            for basin, result in share.items():
                for module, weights in zip(_modules_of(links, basin), result.weights, strict=True):
                    module.load_state_dict(weights)
    for name in links.inputs:
        if not any(name in links.travel(basin)[1] for basin in links.upstream):
            warn(f"{series.source}: {name} is constant or too often missing in periods.train, and is not used")
    return {links.position[basin]: each.tally for basin, each in fitted.items() if links.correction(basin) is not None}


def _modules_of(links: Links, basin: str) -> list[torch.nn.Module]:
    return [each[links.number[basin]] for each in (links.corrections, links.inherited) if basin in links.number]


def _fit_basins(
    links: Links, data: HeldOutData, rows: list[int], fitted: dict[str, _FittedBasin]
) -> Iterator[tuple[str, _FittedBasin]]:
    device, lead = data.inputs.series.observed.device, data.inputs.lead_forcing.lead
    for _, of_same_basins in itertools.groupby(data.batches(data.inputs.of_basins(rows)), lambda batch: batch.rows):
        batches = list(of_same_basins)
        forecasts = torch.cat([batch.quantiles for batch in batches], dim=1)
        targets = torch.cat([cast(Tensor, batch.cases.target) for batch in batches], dim=1)
        by_basin = zip(batches[0].basins, predictors_of(links, batches), forecasts, targets, strict=True)
        for basin, predictors, quantiles, target in by_basin:
            modules = _modules_of(links, basin)
            if modules:
                above = [cast(GaugeSignals, fitted[each].gauge).to(device) for each in links.upstream[basin]]
                quantiles = cast(Correction, modules[0]).fit(predictors.reading(above), quantiles, target)
            errors = normal_errors(quantiles, target).T
            if modules and (travel := links.next_above(basin)):
                errors_above = torch.stack([cast(Tensor, fitted[each].errors) for each in travel]).to(device)
                cast(InheritedErrors, modules[1]).fit(errors_above, list(travel.values()), errors, lead)
            result = _FittedBasin(
                gauge=predictors.own.forecasting(quantiles[..., INTERVAL[1]].clone()).to("cpu"),
                errors=errors.cpu(),
                tally=tally(quantiles[..., INTERVAL], target).sum(0).cpu(),
                weights=[{name: each.cpu() for name, each in module.state_dict().items()} for module in modules],
            )
            yield basin, result
