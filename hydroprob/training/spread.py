"""The last stage of training: calibrating the spread on held-out forecasts."""

from typing import cast

import torch
import xarray as xr
from torch import Tensor

from hydroprob import ranks
from hydroprob.chain import outlooks
from hydroprob.chain.base import Hydrology, Outlook
from hydroprob.chain.model import Chain, without_gauge
from hydroprob.chain.series import Series
from hydroprob.distributions import Ensemble
from hydroprob.errors import warn
from hydroprob.postprocess.base import LEVELS
from hydroprob.postprocess.qrnn import QRNN
from hydroprob.postprocess.recalibration import Recalibration
from hydroprob.training.lesson import Lesson

CALIBRATION_ISSUES = 8000  # over all basins
AVERAGING = 0.95  # the mean of the networks errs less than the one that held a date out; from development years


@torch.no_grad()
def calibrate(lesson: Lesson, taught: str) -> None:
    """For each kind of weather at hand, on forecasts by networks that did not learn from those dates.

    The hydrology runs as it will in use. Its held-out parts would each err more than their mean does on new years, and
    together with single networks make the intervals too wide.
    """
    chain, series = lesson.chain, lesson.series
    sources: list[str | xr.Dataset] = ["observed"] if chain.hydrology.uses_weather or taught == "observed" else []
    if chain.hydrology.uses_weather and outlooks.climatology_years(series) > 1:
        sources.append("climatology")
    if isinstance(lesson.source, xr.Dataset):
        sources.append(lesson.source)
    rehearsal = chain.hydrology.rehearsal(series)
    for source in sources:
        outlook = lesson.outlook(source)
        # A post-processor that was fitted on an archive has already learned that archive's spread.
        wanted = outlook.kind != taught or taught == "observed" if chain.calibrate == "auto" else chain.calibrate
        adjust = ("spread" if outlook.kind == taught else "all") if wanted else "nothing"
        _fit(chain, chain.hydrology, series, outlook, "known", adjust)
        for standing in ("new", "ungauged") if rehearsal and wanted else ():
            assert rehearsal
            _fit(chain, *rehearsal, outlook, standing, "spread" if outlook.kind == "observed" else "all")


def _fit(chain: Chain, hydrology: Hydrology, series: Series, outlook: Outlook, standing: str, adjust: str) -> None:
    basins = len(ranks.gather(series.basin))
    members = outlook.members * hydrology.members
    budget = min(CALIBRATION_ISSUES, 1_500_000 // (len(outlook.lead) * members))
    outlook = outlook.thinned(max(budget // basins, 40))
    quantiles = series.observed.new_empty(len(series.ids), len(outlook.issue), len(outlook.lead), len(LEVELS))
    for some in series.pieces(hydrology.values_per_step()):
        for issues, cases in chain.pieces(hydrology.run(series.of_basins(some)), outlook, hydrology):
            cases = without_gauge(cases) if standing == "ungauged" else cases
            forecast = chain.distribution(cases, held_out=standing == "known")
            if isinstance(forecast, Ensemble) and chain.calibrate is not True:
                return
            quantiles[some, issues] = forecast.quantile(LEVELS)
    target: Tensor = hydrology.observations(series, outlook) / series.site["scale"][:, None, None]
    quantiles, target = ranks.gather(quantiles).flatten(0, 1), ranks.gather(target).flatten(0, 1)
    usable = (target.isfinite() & quantiles.isfinite().all(-1)).any(1)
    if usable.sum() < 20:
        warn(f"{series.source}: too few forecasts with weather={outlook.kind} have an observation to calibrate on them")
        return
    days = series.days[outlook.issue]
    independent = min(int(usable.sum()), basins * len((days // 5).unique()))
    averaged = any(isinstance(each, QRNN) for each in chain.postprocessor.modules())
    narrowing = AVERAGING if averaged and (outlook.kind, standing) == ("observed", "known") else 1.0
    recalibration = cast(Recalibration, chain.spread[f"{outlook.kind}_{standing}"])
    recalibration.fit(quantiles[usable], target[usable], outlook.lead, independent, adjust, narrowing)
