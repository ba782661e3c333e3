"""Forecasts of the training period by post-processors that were each fitted without the part that they forecast."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from hydroprob.chain.model import Prediction
from hydroprob.chain.output import DEFAULT_LEVELS, ForecastBuilder
from hydroprob.data.tensors import days_of
from hydroprob.distributions import Ensemble, Quantiles
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.method import build
from hydroprob.options import number_between, one_of, whole_number
from hydroprob.postprocess.auto import Auto
from hydroprob.postprocess.base import Cases, PostProcessor
from hydroprob.training import stages
from hydroprob.training.loop import LightningTrainer

MOST_VALUES = 20_000_000  # that are kept of each method; the issue times are thinned to fit


@dataclass(frozen=True)
class Scheme:
    """Which issue times are left out together, and which observations go with them."""

    kind: str
    blocks: int
    gap_days: float

    def __post_init__(self) -> None:
        one_of("cross_validation", self.kind, ("blocks", "years"))
        whole_number("folds", self.blocks, 2)
        number_between("gap_days", self.gap_days, 0, 3650)

    def folds(self, cases: Cases, start: str) -> list[slice]:
        """Runs of issue times. `start` is the period's first step."""
        assert cases.target is not None
        days = cases.days[cases.issue]
        verifiable = (cases.target.isfinite() & cases.raw.isfinite().any(3)).any(2).any(0)
        if self.kind == "years":
            first = pd.Timestamp(start)
            years = range(1, int(days[-1] - first.timestamp() / 86400) // 365 + 2)
            edges = days_of(np.array([first + pd.DateOffset(years=n) for n in years], "M8[s]"))
            fold = torch.bucketize(cases.valid_days[:, 0].contiguous(), days.new_tensor(edges), right=True)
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

    def without(self, cases: Cases, left_out: Cases) -> Cases:
        """Blank every target from the first issue time left out to its last valid time, and in the gaps around."""
        assert cases.target is not None
        first, last = left_out.days[left_out.issue[0]] - self.gap_days, left_out.valid_days.max() + self.gap_days
        near = (cases.valid_days >= first) & (cases.days[cases.issue, None] <= last)
        return replace(cases, target=cases.target.masked_fill(near, torch.nan))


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
    training_cases: Cases
    builder: ForecastBuilder
    seconds: float = 0.0
    crps: list[Tensor] = field(default_factory=list)


def cross_validate(
    setup: stages.TrainingSetup,
    methods: Mapping[str, Mapping[str, Any]],
    scheme: Scheme,
    unit: str,
    skip_refusals: bool,
    progress: Callable[[str, float], None],
) -> Comparison:
    """`setup` has its hydrology fitted, and `methods` are configs by name. `progress` is told a name and a share."""
    chain, series, seed = setup.chain, setup.series, setup.config["seed"]
    whole = setup.lead_forcing(setup.source)
    width = len(series.ids) * len(whole.lead) * max(len(DEFAULT_LEVELS), whole.members * chain.hydrology.members)
    lead_forcing = whole.thinned(max(stages.FEWEST_ISSUES, MOST_VALUES // width))
    tested = stages.cases_of(chain.hydrology, series, lead_forcing)
    folds = scheme.folds(tested, setup.metadata.period[0])

    training_cases: dict[tuple[str, bool], Cases] = {}
    candidates, refused = {}, {}
    for name in sorted(methods, key=lambda name: "network" in methods[name]):  # auto can then borrow the qrnn
        chain.postprocessor = build(methods[name], PostProcessor)
        source = setup.lead_forcing(stages.training_source(setup))
        if (key := (source.kind, chain.postprocessor.needs_ensemble)) not in training_cases:
            training_cases[key] = stages.training_cases(setup, source)
        candidates[name] = _Candidate(
            methods[name], training_cases[key], ForecastBuilder(series, lead_forcing, DEFAULT_LEVELS, unit)
        )

    for number, fold in enumerate(folds):
        fitted: list[tuple[Mapping[str, Any], PostProcessor, float]] = []
        for place, (name, candidate) in enumerate(list(candidates.items())):
            progress(name, (number + place / len(candidates)) / len(folds))
            training, test = scheme.without(candidate.training_cases, tested.select(fold)), tested.select(fold)
            assert training.target is not None
            # The mean flow that scales all flows must not know the part left out either.
            scale = training.target.nanmean((1, 2)).nan_to_num(1).clamp(min=1e-6)
            try:
                chain.postprocessor, seconds = _fit(candidate.config, _rescaled(training, scale), seed, fitted)
            except InputError as error:
                if not skip_refusals:
                    raise InputError(f"{name}, without part {number + 1} of {len(folds)}: {error}") from error
                refused[name] = str(error)
                del candidates[name]
                continue
            fitted.append((candidate.config, chain.postprocessor, seconds))
            chain.fitted_on_single_runs.fill_(training.raw.shape[3] == 1)
            start = time.perf_counter()
            _forecast(setup, candidate, test, scale, fold)
            candidate.seconds += (seconds + time.perf_counter() - start) / len(folds)
    if not candidates:
        raise InputError(f"no post-processor can be fitted: {next(iter(refused.values()))}")

    ranked = sorted(candidates, key=lambda name: float(torch.cat(candidates[name].crps, 1).nanmean(1).log().nanmean()))
    attrs = {"period": "/".join(setup.metadata.period)}
    forecasts = {name: candidates[name].builder.dataset(**attrs) for name in ranked}
    forecasts["raw"] = _raw(setup, lead_forcing, tested, unit).dataset(**attrs)
    thinned_from = len(whole.issue) if len(lead_forcing.issue) < len(whole.issue) else None
    return Comparison(forecasts, {name: candidates[name].seconds for name in ranked}, len(folds), thinned_from, refused)


def _fit(
    config: Mapping[str, Any], cases: Cases, seed: int, fitted: list[tuple[Mapping[str, Any], PostProcessor, float]]
) -> tuple[PostProcessor, float]:
    """The fitted method and the seconds that it costs. A network that is among the `fitted` is not trained again."""
    torch.manual_seed(seed)
    method, start = build(config, PostProcessor), time.perf_counter()
    for other, network, seconds in fitted:
        if isinstance(method, Auto) and other == config["network"]:
            method.network = network
            method.fit_blend(cases)
            return method, seconds + time.perf_counter() - start
    method.to(cases.raw.device).fit(cases, LightningTrainer(seed))
    return method, time.perf_counter() - start


@torch.no_grad()
def _forecast(setup: stages.TrainingSetup, candidate: _Candidate, cases: Cases, scale: Tensor, fold: slice) -> None:
    keeps_members = []

    def values(part: Cases) -> Tensor:
        forecast = setup.chain.distribution(part)
        keeps_members.append(isinstance(forecast, Ensemble))
        return forecast.members if isinstance(forecast, Ensemble) else forecast.quantile(DEFAULT_LEVELS)

    found = _rescaled(replace(cases, target=None), scale).map(values) * scale[:, None, None, None]
    assert cases.target is not None
    candidate.crps.append(
        (Ensemble(found) if keeps_members[0] else Quantiles(found, DEFAULT_LEVELS)).crps(cases.target)
    )
    parts: Any = (None, found, None) if keeps_members[0] else (found, None, None)
    candidate.builder.add(slice(None), fold, Prediction(*parts))


def _raw(setup: stages.TrainingSetup, lead_forcing: LeadForcing, cases: Cases, unit: str) -> ForecastBuilder:
    builder = ForecastBuilder(setup.series, lead_forcing, DEFAULT_LEVELS, unit)
    parts: Any = (None, cases.raw, None)
    builder.add(slice(None), slice(None), Prediction(*parts))
    return builder


def _rescaled(cases: Cases, scale: Tensor) -> Cases:
    flows = {name: getattr(cases, name) for name in ("raw", "observed", "simulated", "target")}
    scaled: Any = {
        name: (each.movedim(0, -1) / scale).movedim(-1, 0) for name, each in flows.items() if each is not None
    }
    return replace(cases, **scaled)
