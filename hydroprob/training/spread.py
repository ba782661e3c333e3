"""The last stage of training: calibrating the spread on held-out forecasts."""

from typing import cast

import torch
import xarray as xr
from torch import Tensor

from hydroprob import ranks
from hydroprob.chain import traces
from hydroprob.chain.model import flood_flows, without_gauge
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import warn
from hydroprob.forcing import weather as lead_weather
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Hydrology
from hydroprob.postprocess.base import LEVELS
from hydroprob.postprocess.recalibration import INTERVAL, Recalibration, normal_errors, tally
from hydroprob.training.setup import TrainingSetup

# Issue times over all basins. The first kind of weather gets more, since floods and the basins' correlation need them.
CALIBRATION_ISSUES, FIRST_ISSUES, SILENT_ISSUES = 8000, 30_000, 4000


@torch.no_grad()
def calibrate(setup: TrainingSetup, trained_on: str) -> None:
    """For each kind of weather at hand, on forecasts by networks that did not learn from those dates.

    The hydrology runs as it will in use. Its held-out parts would each err more than their mean does on new years, and
    together with single networks make the intervals too wide.
    """
    chain, series = setup.chain, setup.series
    sources: list[str | xr.Dataset] = ["observed"] if chain.hydrology.uses_weather or trained_on == "observed" else []
    if chain.hydrology.uses_weather and lead_weather.climatology_members(series) > 1:
        sources.append("climatology")
    if isinstance(setup.source, xr.Dataset):
        sources.append(setup.source)
    basin_holdout = chain.hydrology.basin_holdout(series)
    for source in sources:
        lead_forcing = setup.lead_forcing(source)
        # A post-processor that was fitted on an archive has already learned that archive's spread.
        wanted = (
            lead_forcing.kind != trained_on or trained_on == "observed"
            if chain.calibrate == "auto"
            else chain.calibrate
        )
        adjust = ("spread" if lead_forcing.kind == trained_on else "all") if wanted else "nothing"
        is_first = source is sources[0]
        errors = _fit(setup, chain.hydrology, series, lead_forcing, "known", adjust, is_first)
        if errors is not None and is_first:
            chain.error_loadings = traces.loadings(errors.flatten(1))
        if errors is not None and chain.calibrate is not False:
            _fit(setup, chain.hydrology, series, lead_forcing, "silent", "all" if adjust == "all" else "spread")
        for basin_kind in ("new", "ungauged") if basin_holdout and wanted else ():
            assert basin_holdout
            _fit(setup, *basin_holdout, lead_forcing, basin_kind, "spread" if is_first else "all")


def _fit(
    setup: TrainingSetup, hydrology: Hydrology, series: RecordTensors, lead_forcing: LeadForcing, basin_kind: str,
    adjust: str, is_first: bool = False,
) -> Tensor | None:  # fmt: skip
    """Fit one recalibration. Returns its errors [basin, issue, lead] as normal scores, or None if there is no fit."""
    chain, basins = setup.chain, len(ranks.gather(series.basin))
    members = lead_forcing.members * hydrology.members
    budget = min(FIRST_ISSUES if is_first else CALIBRATION_ISSUES, 1_500_000 // (len(lead_forcing.lead) * members))
    if basin_kind == "silent":
        budget = min(SILENT_ISSUES, budget // (1 if members == 1 else 8))
    lead_forcing = lead_forcing.thinned(max(budget // basins, 40 if basin_kind != "silent" else 20))
    quantiles = series.observed.new_empty(len(series.ids), len(lead_forcing.issue), len(lead_forcing.lead), len(LEVELS))
    for some in series.pieces(hydrology.values_per_step()):
        for issues, cases in chain.pieces(hydrology.run(series.of_basins(some)), lead_forcing, hydrology):
            cases = without_gauge(cases) if basin_kind in ("silent", "ungauged") else cases
            forecast = chain.distribution(cases, held_out=basin_kind in ("known", "silent"))
            if chain.keeps_members(forecast):
                return None
            quantiles[some, issues] = forecast.quantile(LEVELS)
    target: Tensor = hydrology.observations(series, lead_forcing) / series.stats.scale[:, None, None]
    quantiles, target = ranks.gather(quantiles), ranks.gather(target)
    flood = ranks.gather(_flood(setup, series))[:, None].expand(-1, len(lead_forcing.issue), -1)
    usable = (target.isfinite() & quantiles.isfinite().all(-1)).any(-1)
    if usable.sum() < 20:
        if basin_kind != "silent":
            kind = lead_forcing.kind
            warn(f"{series.source}: too few forecasts with weather={kind} have an observation to calibrate on")
        return None
    days = series.days[lead_forcing.issue]
    independent = min(int(usable.sum()), basins * len((days // 5).unique()))
    narrowing = chain.postprocessor.narrowing if (lead_forcing.kind, basin_kind) == ("observed", "known") else 1.0
    recalibration = cast(Recalibration, chain.spread[f"{lead_forcing.kind}_{basin_kind}"])
    lead = lead_forcing.lead
    recalibration.fit(quantiles[usable], target[usable], lead, flood[usable], independent, adjust, narrowing)
    quantiles = recalibration(quantiles, lead, flood)
    if basin_kind == "known":
        recalibration.tally = tally(quantiles[..., INTERVAL], target).sum(1)
    return normal_errors(quantiles, target)


def _flood(setup: TrainingSetup, series: RecordTensors) -> Tensor:
    if "flow_quantile" not in series.stats:
        return series.observed.new_full((len(series.ids), 2), torch.nan)
    return flood_flows(series.stats, setup.metadata.climate["probability"])
