"""Training the chain: the hydrology, then the post-processor, the calibration of the spread, and the links."""

from dataclasses import replace
from functools import partial

import torch

from hydroprob import ranks
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.stand_in import with_residuals
from hydroprob.data import summaries
from hydroprob.data.basin_stats import BasinStats
from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Hydrology
from hydroprob.hydrology.calibrated import CalibratedHBV
from hydroprob.postprocess.base import Cases
from hydroprob.training import links, spread
from hydroprob.training.loop import LightningTrainer
from hydroprob.training.setup import TrainingSetup, training_setup, training_source

__all__ = ["TrainingSetup", "cases_of", "fit", "fit_hydrology", "training_cases", "training_setup", "training_source"]

MOST_CASES, FEWEST_ISSUES = 4_000_000, 1000  # issue times are thinned to the first, but not below the second


def fit_hydrology(setup: TrainingSetup, trainer: LightningTrainer) -> TrainingSetup:
    hydrology = setup.chain.hydrology
    fit = partial(hydrology.fit, setup.series, trainer)
    series = setup.series.with_stats(
        trainer.once(fit, setup.series.observed.device) if isinstance(hydrology, CalibratedHBV) else fit()
    )
    with torch.no_grad():
        issues = slice(max(0, setup.first - 1), len(series.time) - 1)
        hydrology.prepare(series, setup.source, issues, setup.config["leads"])
    return replace(setup, series=with_residuals(series, hydrology))


@torch.no_grad()
def cases_of(hydrology: Hydrology, series: RecordTensors, lead_forcing: LeadForcing) -> Cases:
    """Cases with their targets, from runs that did not see those targets where the hydrology has such."""
    parts = []
    for basins in series.pieces(hydrology.values_per_step()):
        some = series.of_basins(basins)
        target = hydrology.observations(some, lead_forcing) / some.stats.scale[:, None, None]
        parts.append(replace(hydrology.cases(hydrology.run(some, held_out=True), lead_forcing), target=target))
    return Cases.joined(parts)


def training_cases(setup: TrainingSetup, lead_forcing: LeadForcing) -> Cases:
    """What the post-processor is fitted on. Of several parameter sets on observed weather, most take the best."""
    chain = setup.chain
    per_issue = len(setup.metadata.basins) * len(lead_forcing.lead) * lead_forcing.members * chain.hydrology.members
    cases = cases_of(chain.hydrology, setup.series, lead_forcing.thinned(max(FEWEST_ISSUES, MOST_CASES // per_issue)))
    if lead_forcing.kind != "observed" or chain.postprocessor.needs_ensemble:
        return cases
    return replace(cases, raw=cases.raw[..., :1], future=None if cases.future is None else cases.future[:, :, :, :1])


def fit_postprocessor(setup: TrainingSetup, trainer: LightningTrainer) -> TrainingSetup:
    cases = training_cases(setup, setup.lead_forcing(training_source(setup)))
    setup.chain.fitted_on_single_runs.fill_(cases.raw.shape[3] == 1)
    setup.chain.postprocessor.fit(cases, trainer)
    highest = torch.maximum(cases.raw.nan_to_num().amax((1, 2, 3)), cases.observed.nan_to_num().amax(1))
    return replace(setup, series=setup.series.with_stats({"highest": highest}))


def fit_together(setup: TrainingSetup, trainer: LightningTrainer) -> TrainingSetup:
    chain, series = setup.chain, setup.series
    changed = chain.hydrology.refine(series, setup.lead_forcing(training_source(setup)), chain.postprocessor, trainer)
    return replace(setup, series=series.with_stats(changed))


def finish(setup: TrainingSetup, trainer: LightningTrainer) -> Checkpoint:
    with trainer.status("Calibrating the spread"):
        spread.calibrate(setup, setup.lead_forcing(training_source(setup)).kind)
    if setup.chain.links is not None:
        with trainer.status("Fitting the gauges upstream and the further inputs"):
            links.fit(setup)
    everyone: list[BasinStats] = ranks.collect(setup.series.stats.to("cpu"))
    return Checkpoint(setup.chain, summaries.joined(everyone), setup.metadata, setup.config)


def fit(setup: TrainingSetup, trainer: LightningTrainer) -> tuple[Checkpoint, TrainingSetup]:
    for stage in (fit_hydrology, fit_postprocessor, fit_together):
        setup = stage(setup, trainer)
    return finish(setup, trainer), setup
