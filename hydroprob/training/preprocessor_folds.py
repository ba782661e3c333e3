"""This module cross-validates pre-processors, on the weather and on HBV's flow (Verkade 2015, chapter 3)."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import torch
import xarray as xr
from torch import Tensor

from hydroprob import scores
from hydroprob.data.tensors import per_step
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing, over_leads
from hydroprob.forcing.weather import WeatherFile, valid_days
from hydroprob.forecasting.output import DEFAULT_LEVELS, ForecastBuilder
from hydroprob.method import build
from hydroprob.model.stages.postprocessing import FEWEST_ISSUES
from hydroprob.postprocess.base import Cases
from hydroprob.training.cross_validation import MOST_VALUES, Comparison, Scheme, tested_cases
from hydroprob.training.setup import TrainingSetup
from hydroprob.weather import Preprocessor
from hydroprob.weather.base import VARIABLES

RAW = "raw"


@torch.no_grad()
def cross_validate_preprocessors(
    setup: TrainingSetup, methods: Mapping[str, Mapping[str, Any]], scheme: Scheme, unit: str,
    progress: Callable[[str, float], None],
) -> tuple[Comparison, pd.DataFrame]:  # fmt: skip
    """The flow forecasts of each method, and its CRPS of the weather by variable and lead, in mm/d and degC.

    `methods` are configs by name, with the one that changes nothing as `raw`. `setup` has its HBV fitted.
    """
    series, hydrology, whole = setup.series, setup.chain.hydrology, setup.lead_forcing(setup.source)
    width = len(series.ids) * len(whole.lead) * whole.members * hydrology.members
    lead_forcing = whole.thinned(max(FEWEST_ISSUES, MOST_VALUES // width))
    tested = tested_cases(setup, lead_forcing)
    folds = scheme.folds(tested, setup.metadata.period[0])
    forecasts, seconds, flow_crps, weather_crps = {}, {}, {}, {}
    for place, (name, config) in enumerate(methods.items()):
        builder, start, of_flow, of_weather = (
            ForecastBuilder(series, lead_forcing, DEFAULT_LEVELS, unit),
            time.perf_counter(),
            [],
            [],
        )
        for number, fold in enumerate(folds):
            progress(name, (place + number / len(folds)) / len(methods))
            try:
                corrected = _left_out(setup, config, lead_forcing, fold, scheme.gap_days)
            except InputError as error:
                raise InputError(f"{name}, without part {number + 1} of {len(folds)}: {error}") from error
            cases: Cases = tested_cases(setup, corrected)
            builder.add(slice(None), fold, discharge=cases.raw)
            assert cases.target is not None
            of_flow.append(scores.crps_ensemble(cases.target, cases.raw))
            of_weather.append(_weather_crps(setup, corrected))
        seconds[name] = (time.perf_counter() - start) / len(folds)
        forecasts[name] = builder.dataset(period="/".join(setup.metadata.period))
        flow_crps[name] = float(torch.cat(of_flow, 1).nanmean(1).log().nanmean())
        weather_crps[name] = torch.cat(of_weather, 1).nanmean(1).nanmean(0)

    ranked = sorted(set(methods) - {RAW}, key=flow_crps.__getitem__)
    thinned_from = len(whole.issue) if len(lead_forcing.issue) < len(whole.issue) else None
    in_order = {name: forecasts[name] for name in (*ranked, RAW)}
    rows = [
        (variable, lead * series.step_hours, name, float(own[at, column]), float((own / weather_crps[RAW])[at, column]))
        for column, variable in enumerate(VARIABLES)
        if variable in setup.source
        for at, lead in enumerate(lead_forcing.lead.tolist())
        for name, own in weather_crps.items()
    ]
    table = pd.DataFrame(rows, columns=["variable", "lead_hours", "forecast", "crps", "ratio_to_raw"])
    return Comparison(in_order, {name: seconds[name] for name in ranked}, len(folds), thinned_from, {}), table


def _left_out(
    setup: TrainingSetup, config: Mapping[str, Any], lead_forcing: LeadForcing, fold: slice, gap_days: float
) -> LeadForcing:
    """The weather of the issue times `fold`, corrected by a method that was fitted to none of the days near them."""
    assert isinstance(setup.source, xr.Dataset)
    series, days = setup.series, valid_days(setup.series, lead_forcing)
    torch.manual_seed(setup.config["seed"])
    file = WeatherFile(setup.source, series, len(lead_forcing.lead), build(config, Preprocessor).to(days.device))
    apart = (days[:, -1] < days[fold].min() - gap_days) | (days[:, 0] > days[fold].max() + gap_days)
    if not apart.any():
        raise InputError("no forecast is left to fit to; lower gap_days, or give a longer archive")
    file.fit(series, lead_forcing.select(apart))
    return replace(lead_forcing.select(fold), read=file.read)


def _weather_crps(setup: TrainingSetup, lead_forcing: LeadForcing) -> Tensor:
    """[basin, issue, lead, variable]."""
    series = setup.series
    assert series.forcing is not None
    observed = over_leads(series.forcing, lead_forcing.issue, len(lead_forcing.lead))
    crps = scores.crps_ensemble(observed, lead_forcing.read(series, lead_forcing).mT)
    return (crps / per_step(crps.new_ones(3), series.step_hours))[..., : len(VARIABLES)]
