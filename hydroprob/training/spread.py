"""The last stage of training: calibrating the spread on held-out forecasts."""

from typing import cast

import torch
import xarray as xr
from torch import Tensor

from hydroprob import ranks
from hydroprob.chain.model import Chain, without_gauge
from hydroprob.data.tensors import RecordTensors
from hydroprob.distributions import Ensemble
from hydroprob.errors import warn
from hydroprob.forcing import weather as lead_weather
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Hydrology
from hydroprob.postprocess.base import LEVELS
from hydroprob.postprocess.qrnn import QRNN
from hydroprob.postprocess.recalibration import Recalibration
from hydroprob.training.setup import TrainingSetup

CALIBRATION_ISSUES = 8000  # over all basins
AVERAGING = 0.95  # the mean of the networks errs less than the one that held a date out; from development years


@torch.no_grad()
def calibrate(setup: TrainingSetup, trained_on: str) -> None:
    """For each kind of weather at hand, on forecasts by networks that did not learn from those dates.

    The hydrology runs as it will in use. Its held-out parts would each err more than their mean does on new years, and
    together with single networks make the intervals too wide.
    """
    chain, series = setup.chain, setup.series
    sources: list[str | xr.Dataset] = ["observed"] if chain.hydrology.uses_weather or trained_on == "observed" else []
    if chain.hydrology.uses_weather and lead_weather.climatology_years(series) > 1:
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
        _fit(chain, chain.hydrology, series, lead_forcing, "known", adjust)
        for basin_kind in ("new", "ungauged") if basin_holdout and wanted else ():
            assert basin_holdout
            _fit(
                chain, *basin_holdout, lead_forcing, basin_kind, "spread" if lead_forcing.kind == "observed" else "all"
            )


def _fit(
    chain: Chain, hydrology: Hydrology, series: RecordTensors, lead_forcing: LeadForcing, basin_kind: str, adjust: str
) -> None:
    basins = len(ranks.gather(series.basin))
    members = lead_forcing.members * hydrology.members
    budget = min(CALIBRATION_ISSUES, 1_500_000 // (len(lead_forcing.lead) * members))
    lead_forcing = lead_forcing.thinned(max(budget // basins, 40))
    quantiles = series.observed.new_empty(len(series.ids), len(lead_forcing.issue), len(lead_forcing.lead), len(LEVELS))
    for some in series.pieces(hydrology.values_per_step()):
        for issues, cases in chain.pieces(hydrology.run(series.of_basins(some)), lead_forcing, hydrology):
            cases = without_gauge(cases) if basin_kind == "ungauged" else cases
            forecast = chain.distribution(cases, held_out=basin_kind == "known")
            if isinstance(forecast, Ensemble) and chain.calibrate is not True:
                return
            quantiles[some, issues] = forecast.quantile(LEVELS)
    target: Tensor = hydrology.observations(series, lead_forcing) / series.stats.scale[:, None, None]
    quantiles, target = ranks.gather(quantiles).flatten(0, 1), ranks.gather(target).flatten(0, 1)
    usable = (target.isfinite() & quantiles.isfinite().all(-1)).any(1)
    if usable.sum() < 20:
        warn(f"{series.source}: too few forecasts with weather={lead_forcing.kind} have an observation to calibrate on")
        return
    days = series.days[lead_forcing.issue]
    independent = min(int(usable.sum()), basins * len((days // 5).unique()))
    averaged = any(isinstance(each, QRNN) for each in chain.postprocessor.modules())
    narrowing = AVERAGING if averaged and (lead_forcing.kind, basin_kind) == ("observed", "known") else 1.0
    recalibration = cast(Recalibration, chain.spread[f"{lead_forcing.kind}_{basin_kind}"])
    recalibration.fit(quantiles[usable], target[usable], lead_forcing.lead, independent, adjust, narrowing)
