"""This module fits a chain: first its hydrology, then each stage on the held-out output of those before it."""

from dataclasses import replace
from functools import partial

import torch
import xarray as xr

from hydroprob import ranks
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import summaries
from hydroprob.data.basin_stats import BasinStats
from hydroprob.forcing.weather import climatology_members
from hydroprob.forecasting.weather_control import last_forecast_rain
from hydroprob.hydrology.calibrated import CalibratedHBV
from hydroprob.hydrology.weather_driven import WeatherDriven
from hydroprob.method import Trainer
from hydroprob.model.batch import ChainInputs
from hydroprob.model.stage import HeldOutData
from hydroprob.training import bounds
from hydroprob.training.loop import LightningTrainer
from hydroprob.training.pseudo_discharge import with_residuals
from hydroprob.training.record_choices import with_notes
from hydroprob.training.setup import TrainingSetup, training_source


def fit(setup: TrainingSetup, trainer: LightningTrainer) -> tuple[Checkpoint, TrainingSetup]:
    """The checkpoint of all processes' basins, and the setup with what was fitted for this process's own."""
    setup = fit_hydrology(setup, trainer)
    series = setup.chain.fit(held_out_data(setup, trainer), trainer.status)
    everyone: list[BasinStats] = ranks.collect(series.stats.to("cpu"))
    config = setup.config | {"plan": setup.plan.as_plain_values()}
    checkpoint = Checkpoint(setup.chain, summaries.joined(everyone), setup.metadata, config)
    checkpoint = replace(checkpoint, config=with_notes(config, bounds.routing_notes(checkpoint)))
    return checkpoint, replace(setup, series=series)


def fit_hydrology(setup: TrainingSetup, trainer: LightningTrainer) -> TrainingSetup:
    """Fit the pre-processor of the weather, the hydrological model, and its state updating."""
    hydrology, leads = setup.chain.hydrology, setup.config["leads"]
    if isinstance(hydrology, WeatherDriven):
        with torch.no_grad():
            hydrology.fit_preprocessor(setup.series, setup.source, setup.issues, leads)
    fit_model = partial(hydrology.fit, setup.series, trainer)
    is_one_step = isinstance(hydrology, CalibratedHBV)  # Its result is kept, so that a resumed training skips it.
    series = setup.series.with_stats(
        trainer.once(fit_model, setup.series.observed.device) if is_one_step else fit_model()
    )
    with torch.no_grad():
        hydrology.prepare(series, setup.source, setup.issues, leads)
    return replace(setup, series=with_residuals(series, hydrology))


def held_out_data(setup: TrainingSetup, trainer: Trainer) -> HeldOutData:
    """What the stages are fitted on, once the hydrology has been."""
    hydrology, trained_on = setup.chain.hydrology, setup.lead_forcing(training_source(setup))
    sources: list[str | xr.Dataset] = ["observed"] if hydrology.uses_weather or trained_on.kind != "file" else []
    if hydrology.uses_weather and climatology_members(setup.series) > 1:
        sources.append("climatology")
    if isinstance(setup.source, xr.Dataset):
        sources.append(setup.source)
    probabilities = setup.metadata.climate["probability"]
    series = setup.series
    if hydrology.uses_weather and isinstance(setup.source, xr.Dataset):
        forecast_rain = last_forecast_rain(series, setup.source, None)
        series = replace(series, forecast_rain=series.observed.new_tensor(forecast_rain))
    inputs = ChainInputs(series, trained_on, probabilities, further=setup.inputs, is_held_out=True)
    weathers = [setup.lead_forcing(source) for source in sources]
    return HeldOutData(inputs, weathers, hydrology, trainer, len(setup.metadata.basins))
