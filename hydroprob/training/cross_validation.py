"""This module cross-validates post-processors. Each part of the training period is forecast by a fit without it."""

import time
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from hydroprob.data.tensors import days_of
from hydroprob.distributions import Ensemble, Quantiles
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.forecasting.output import DEFAULT_LEVELS, ForecastBuilder
from hydroprob.method import build
from hydroprob.model.batch import ChainInputs
from hydroprob.model.stages.postprocessing import FEWEST_ISSUES, held_out_cases
from hydroprob.options import number_between, one_of, whole_number
from hydroprob.postprocess.auto import Auto
from hydroprob.postprocess.base import Cases, PostProcessor
from hydroprob.training import fitting
from hydroprob.training.loop import LightningTrainer
from hydroprob.training.setup import TrainingSetup

MOST_VALUES = 20_000_000  # the number of values kept per method; the issue times are thinned to fit


@dataclass(frozen=True)
class Scheme:
    """Which issue times or basins are left out together, and which observations go with them."""

    kind: str
    blocks: int
    gap_days: float

    def __post_init__(self) -> None:
        one_of("cross_validation", self.kind, ("blocks", "years", "basins"))
        whole_number("folds", self.blocks, 2)
        number_between("gap_days", self.gap_days, 0, 3650)

    def folds(self, cases: Cases, start: str) -> list[slice]:
        """Runs of issue times. `start` is the period's first step."""
        assert cases.target is not None
        verifiable = (cases.target.isfinite() & cases.raw.isfinite().any(3)).any(2).any(0)
        return self.runs(cases.valid_days[:, 0].contiguous(), verifiable, start)

    def runs(self, days: Tensor, verifiable: Tensor, start: str) -> list[slice]:
        """The parts of `days`, in days since 1970, that are left out in turn. Each has some that are `verifiable`."""
        if self.kind == "years":
            first = pd.Timestamp(start)
            years = range(1, int(days[-1] - first.timestamp() / 86400) // 365 + 2)
            edges = days_of(np.array([first + pd.DateOffset(years=n) for n in years], "M8[s]"))
            fold = torch.bucketize(days, days.new_tensor(edges), right=True)
        else:
            fold = (verifiable.cumsum(0) - 1).clamp(min=0) * self.blocks // verifiable.sum().clamp(min=1)
        runs = [(fold == each).nonzero()[:, 0] for each in fold[verifiable].unique()]
        if len(runs) < 2:
            raise InputError(
                f"cross_validation={self.kind} needs at least 2 {self.kind} of forecasts with an observation, but "
                f"periods.train has {len(runs)}; lengthen it"
                + ", or use cross_validation=blocks"
                * (self.kind == "years")
            )
        return [slice(int(run[0]), int(run[-1]) + 1) for run in runs]

    def left_out_days(self, left_out: Cases) -> tuple[float, float]:
        """From the first issue time that is left out to its last valid time, with the gap on each side."""
        return float(left_out.days[left_out.issue[0]]) - self.gap_days, float(left_out.valid_days.max()) + self.gap_days


@dataclass
class Comparison:
    forecasts: dict[str, xr.Dataset]  # the lowest mean CRPS first; the last is `raw`
    seconds: dict[str, float]  # to fit and to forecast, per fold
    folds: int
    thinned_from: int | None  # how many issue times there were, if only some were forecast
    refused: dict[str, str]  # why each of these could not be fitted


@dataclass
class _Candidate:
    config: Mapping[str, Any]
    builder: ForecastBuilder
    seconds: float = 0.0
    crps: list[Tensor] = field(default_factory=list)


@dataclass
class _Fold:
    """One part that is left out, and what the methods that are fitted without it can share."""

    setup: TrainingSetup  # with flows scaled by their mean outside the part
    issues: slice
    left_out_days: tuple[float, float]
    trainer: LightningTrainer
    cases: dict[Any, Cases] = field(default_factory=dict)
    fitted: list[tuple[Mapping[str, Any], PostProcessor, float]] = field(default_factory=list)


def tested_cases(setup: TrainingSetup, lead_forcing: LeadForcing) -> Cases:
    """The raw forecasts of the training period, with the flow that followed as their target."""
    hydrology, series = setup.chain.hydrology, setup.series
    target = hydrology.observations(series, lead_forcing) / series.stats.scale[:, None, None]
    return replace(held_out_cases(hydrology, series, lead_forcing), target=target)


def cross_validate(
    setup: TrainingSetup,
    methods: Mapping[str, Mapping[str, Any]],
    scheme: Scheme,
    trainer: LightningTrainer,
    unit: str,
    skip_refusals: bool,
    progress: Callable[[str, float], None],
) -> Comparison:
    """`setup` has its hydrology fitted, and `methods` are configs by name. `progress` gets a name and the share done.

    Each method runs in the chain that `train` would give it. `auto` starts from the setup's own post-processor.
    """
    series, whole, untrained = setup.series, setup.lead_forcing(setup.source), setup.chain.postprocessor
    members = whole.members * setup.chain.hydrology.members
    width = len(series.ids) * len(whole.lead) * max(len(DEFAULT_LEVELS), members)
    lead_forcing = whole.thinned(max(FEWEST_ISSUES, MOST_VALUES // width))
    tested = tested_cases(setup, lead_forcing)
    parts, refused = scheme.folds(tested, setup.metadata.period[0]), {}
    candidates = {
        name: _Candidate(methods[name], ForecastBuilder(series, lead_forcing, DEFAULT_LEVELS, unit))
        for name in sorted(methods, key=lambda name: "network" in methods[name])  # So auto can borrow the qrnn.
    }
    for number, issues in enumerate(parts):
        fold = _fold(setup, issues, scheme.left_out_days(tested.select(issues)), trainer)
        for place, (name, candidate) in enumerate(list(candidates.items())):
            progress(name, (number + place / len(candidates)) / len(parts))
            start = time.perf_counter()
            try:
                borrowed_seconds = _fit(fold, candidate.config, untrained if name == "auto" else None, lead_forcing)
            except InputError as error:
                if not skip_refusals:
                    raise InputError(f"{name}, without part {number + 1} of {len(parts)}: {error}") from error
                refused[name] = str(error)
                del candidates[name]
                continue
            _forecast(fold, candidate, lead_forcing, tested, series.stats.scale)
            candidate.seconds += (borrowed_seconds + time.perf_counter() - start) / len(parts)
    if not candidates:
        raise InputError(f"no post-processor can be fitted: {next(iter(refused.values()))}")

    ranked = sorted(candidates, key=lambda name: float(torch.cat(candidates[name].crps, 1).nanmean(1).log().nanmean()))
    period, raw = "/".join(setup.metadata.period), ForecastBuilder(series, lead_forcing, DEFAULT_LEVELS, unit)
    raw.add(slice(None), slice(None), discharge=tested.raw)
    forecasts = {name: candidates[name].builder.dataset(period=period) for name in ranked}
    forecasts["raw"] = raw.dataset(period=period)
    thinned_from = len(whole.issue) if len(lead_forcing.issue) < len(whole.issue) else None
    return Comparison(forecasts, {name: candidates[name].seconds for name in ranked}, len(parts), thinned_from, refused)


def _fold(setup: TrainingSetup, issues: slice, left_out_days: tuple[float, float], trainer: LightningTrainer) -> _Fold:
    """Set up one fold. The mean flow, which scales all flows, is also computed without the part that is left out."""
    series = setup.series
    is_left_out = (series.days >= left_out_days[0]) & (series.days <= left_out_days[1])
    mean = series.observed.masked_fill(is_left_out, torch.nan).nanmean(1)
    scale = mean.where(mean > 0, series.stats.scale)
    return _Fold(replace(setup, series=series.with_stats({"scale": scale})), issues, left_out_days, trainer)


def _fit(fold: _Fold, config: Mapping[str, Any], untrained: PostProcessor | None, tested_on: LeadForcing) -> float:
    """Fit the chain with this method. Returns the seconds saved by borrowing a network that was already fitted."""
    setup, seed, saved = fold.setup, fold.setup.config["seed"], 0.0
    torch.manual_seed(seed)
    method = build(config, PostProcessor) if untrained is None else deepcopy(untrained)
    for other, network, seconds in fold.fitted:
        if isinstance(method, Auto) and untrained is None and other == config["network"]:
            method.network, method.has_fitted_network, saved = network, True, seconds
    setup.chain.start_stages(setup.config, method)
    setup.chain.to(setup.series.observed.device)
    data = fitting.held_out_data(setup, replace(fold.trainer))
    weathers = [each for each in data.weathers if each.kind == tested_on.kind]
    start = time.perf_counter()
    series = setup.chain.fit(
        replace(data, weathers=weathers, left_out_days=fold.left_out_days, cached_cases=fold.cases)
    )
    fold.setup = replace(setup, series=series)
    fold.fitted.append((config, method, time.perf_counter() - start))
    return saved


@torch.no_grad()
def _forecast(fold: _Fold, candidate: _Candidate, lead_forcing: LeadForcing, tested: Cases, whole_mean: Tensor) -> None:
    """Forecast the part that is left out, and score it. Results are in multiples of `whole_mean`, as `tested` is."""
    setup, first = fold.setup, fold.issues.start
    probabilities = setup.metadata.climate["probability"]
    inputs = ChainInputs(setup.series, lead_forcing.select(fold.issues), probabilities, holds_out_hydrology=True)
    target = tested.select(fold.issues).target
    assert target is not None
    crps = torch.empty_like(target)
    for batch in setup.chain(inputs):
        rescale = (setup.series.stats.scale / whole_mean)[batch.rows, None, None, None]
        issues, observed = (
            slice(first + batch.issues.start, first + batch.issues.stop),
            target[batch.rows, batch.issues],
        )
        if batch.keeps_members:
            members = batch.traces * rescale
            candidate.builder.add(batch.rows, issues, discharge=members)
            crps[batch.rows, batch.issues] = Ensemble(members).crps(observed)
        else:
            quantiles = batch.quantiles_at(rescale.new_tensor(DEFAULT_LEVELS)) * rescale
            candidate.builder.add(batch.rows, issues, discharge_quantile=quantiles)
            crps[batch.rows, batch.issues] = Quantiles(quantiles, DEFAULT_LEVELS).crps(observed)
    candidate.crps.append(crps)
