"""The path through the chain that every forecast takes, whether one is issued or years of them."""

from dataclasses import dataclass, field

import torch
import xarray as xr
from torch import Tensor

from hydroprob.chain import output, traces
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.correcting import Corrector
from hydroprob.chain.model import Prediction, at_levels, flood_flows, silence
from hydroprob.chain.online import Ledger
from hydroprob.chain.output import ForecastBuilder
from hydroprob.chain.request import Request
from hydroprob.chain.screening import Screened
from hydroprob.chain.second_opinion import SecondOpinion
from hydroprob.chain.unknown_rain import UnknownRain
from hydroprob.data import limits
from hydroprob.data.checks import Doubt
from hydroprob.data.tensors import RecordTensors, days_of
from hydroprob.distributions import Distribution, Ensemble, Quantiles
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.drivers import snowmelt
from hydroprob.options import whole_number
from hydroprob.postprocess.base import LEVELS, Cases
from hydroprob.postprocess.recalibration import INTERVAL, flood_share


@dataclass(frozen=True)
class Predicted:
    builder: ForecastBuilder
    doubts: list[Doubt]  # of weather and flow
    observed: Tensor  # [basin, time], without the doubted flows
    ledger: Ledger | None  # None if nothing was calibrated online
    snowmelt: Tensor | None  # [basin, lead] in mm/d, of the last forecast; None if the model has no snow
    notes: list[str] = field(default_factory=list)  # on the gauges upstream and the further inputs


@dataclass
class _Predictor:
    """For one forcing and request, piece by piece of the basins."""

    checkpoint: Checkpoint
    screened: Screened
    lead_forcing: LeadForcing
    builder: ForecastBuilder
    errors: Tensor  # [basin, lead, trace]
    from_above: Tensor | None  # the part of them that comes from the gauges upstream
    seed: int
    spare_days: float
    corrector: Corrector | None

    def basins(self, basins: slice, start: tuple[int, Tensor] | None, ledger: Ledger | None) -> Predicted:
        chain, screened, kind = self.checkpoint.chain, self.screened, self.lead_forcing.kind
        run = chain.hydrology.run(screened.series.of_basins(basins), start)
        run, doubts = screened.judged(chain.hydrology, run, basins)
        second_opinion = SecondOpinion.on(chain, run, doubts, basins)
        self.builder.add_series(basins, "simulated", run.simulated)
        self.builder.add_series(basins, "snowpack", run.snowpack)
        series, unknown_rain = run.series, None
        if "precipitation" in screened.filled and screened.filled["precipitation"][basins].any():
            unknown_rain = UnknownRain(chain, screened, basins, series, start)
        flood = flood_flows(series.stats, self.checkpoint.metadata.climate["probability"])

        for issues, cases in chain.pieces(run, self.lead_forcing):
            forecast, part = chain.distribution(cases), self.lead_forcing.select(issues)
            levels = cases.raw.new_tensor(self.builder.levels)
            if isinstance(forecast, Ensemble) and chain.keeps_members(forecast):
                self.builder.add(
                    basins, issues, Prediction(forecast.quantile(levels), forecast.members, cases.raw, True)
                )
                ledger = None
                continue
            quantiles = forecast.quantile(LEVELS)
            quantiles = unknown_rain.mixed(quantiles, part) if unknown_rain else quantiles
            quantiles = second_opinion.mixed(quantiles, part) if second_opinion else quantiles
            quantiles = quantiles.masked_fill(cases.raw.isnan().all(-1, keepdim=True), torch.nan)
            as_fitted, quantiles = quantiles, chain.recalibrated(quantiles, cases, kind, series.stats, flood)
            quantiles = self.corrector(quantiles, as_fitted, run, cases, issues) if self.corrector else quantiles
            if ledger:
                quantiles, ledger = self._online(ledger, quantiles, cases, part, series, flood)
            members = self._traces(quantiles, forecast, cases, basins)
            self.builder.add(basins, issues, Prediction(at_levels(quantiles, forecast, levels), members, cases.raw))
        melt = None if run.snowpack is None or cases.future is None else snowmelt(cases.future[:, -1], series.stats)
        return Predicted(self.builder, doubts, series.observed, ledger, melt)

    def _online(
        self, ledger: Ledger, quantiles: Tensor, cases: Cases, part: LeadForcing, series: RecordTensors, flood: Tensor
    ) -> tuple[Tensor, Ledger]:
        in_flood = flood_share(quantiles[..., INTERVAL[1]], flood[:, None, None]).nan_to_num().square()
        conditions = torch.stack(
            [torch.ones_like(in_flood), in_flood, silence(cases)[..., None].expand_as(in_flood)], -1
        )
        day = torch.as_tensor(days_of(part.issue_time), device=quantiles.device)
        return ledger.issue(quantiles, conditions, day, cases.lead, series, self.spare_days)

    def _traces(self, quantiles: Tensor, forecast: Distribution, cases: Cases, basins: slice) -> Tensor | None:
        errors, from_above = self.errors[basins], None if self.from_above is None else self.from_above[basins]
        if not errors.shape[-1]:
            return None
        values = Quantiles(quantiles, LEVELS).quantile(traces.levels(errors.shape[-1], quantiles))
        template = forecast.members if isinstance(forecast, Ensemble) else cases.raw
        return traces.joined(values, template, errors, cases.lead * (cases.step_hours / 24), self.seed, from_above)


def _trace_errors(
    checkpoint: Checkpoint, basin: Tensor, lead_forcing: LeadForcing, count: int, seed: int
) -> tuple[Tensor, Tensor | None]:
    """[basin, lead, trace]: normal errors that correlate over leads and basins as in training; and their part from
    the gauges upstream.
    """
    chain, lead = checkpoint.chain, lead_forcing.lead
    recalibration = chain.recalibration(lead_forcing.kind)
    root = recalibration.error_root if recalibration.fitted else lead.new_ones(1, 1)
    rows = (lead[:, None] - recalibration.lead).abs().argmin(1) if recalibration.fitted else lead.long() * 0
    errors = root[rows] @ traces.independent_errors(chain.error_loadings, basin, len(root), count, seed)
    if chain.links is None or not chain.links.downstream:
        return errors, None
    known = torch.arange(len(checkpoint.metadata.basins), device=basin.device)
    of_all = root[rows] @ traces.independent_errors(chain.error_loadings, known, len(root), count, seed)
    fresh = torch.randn(len(known), len(root), count, generator=torch.Generator().manual_seed(seed + 1)).to(root)
    of_all, from_above = chain.links.passed_down(of_all, root[rows] @ fresh, lead)
    is_known = basin[:, None, None] >= 0
    return of_all[basin].where(is_known, errors), from_above[basin] * is_known


@torch.no_grad()
def predict(
    checkpoint: Checkpoint, screened: Screened, lead_forcing: LeadForcing, request: Request, trace_count: int,
    start: tuple[int, Tensor] | None = None, ledger: Ledger | None = None, spare_days: float = 0,
    with_plans: xr.Dataset | None = None,
) -> Predicted:  # fmt: skip
    """`start` and `ledger` come from a state. The ledger keeps enough to issue the last `spare_days` again.

    `with_plans` is the record before it was cut off, in which inputs that are known ahead go on over the leads.
    """
    chain, series, record = checkpoint.chain, screened.series, screened.given
    limits.check("members", whole_number("traces", trace_count, 0), "traces", "ask for fewer")
    own_unit = record["discharge"].attrs["units"] if "discharge" in record else checkpoint.metadata.discharge_unit
    builder = ForecastBuilder(series, lead_forcing, output.checked_levels(request.quantiles), request.units or own_unit)
    errors, from_above = _trace_errors(checkpoint, series.basin, lead_forcing, trace_count, request.seed)
    if not request.calibrates_online(checkpoint):
        ledger = None
    elif ledger is None:
        calibrated = chain.is_calibrated_for(lead_forcing.kind)
        ledger = Ledger.empty(len(series.ids), checkpoint.metadata.leads, calibrated, checkpoint.device)

    whole = record if with_plans is None else with_plans
    corrector = None if chain.links is None else Corrector(checkpoint, screened, whole, lead_forcing, start)
    predictor = _Predictor(
        checkpoint, screened, lead_forcing, builder, errors, from_above, request.seed, spare_days, corrector
    )
    parts = [
        predictor.basins(basins, start and (start[0], start[1][basins]), ledger and ledger.of_basins(basins))
        for basins in series.pieces(chain.hydrology.values_per_step())
    ]
    ledgers = [part.ledger for part in parts if part.ledger]
    doubts = screened.doubts + [doubt for part in parts for doubt in part.doubts]
    observed = torch.cat([part.observed for part in parts])
    melts = [part.snowmelt for part in parts if part.snowmelt is not None]
    ledger = Ledger.joined(ledgers) if ledgers else None
    notes = corrector.notes() if corrector else []
    return Predicted(builder, doubts, observed, ledger, torch.cat(melts) if melts else None, notes)
