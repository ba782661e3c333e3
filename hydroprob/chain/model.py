"""The chain on tensors: hydrology, post-processor, combination over members, and recalibration."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from hydroprob import budgets
from hydroprob.distributions import Distribution, Ensemble, Mixture, Quantiles
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Hydrology, Run
from hydroprob.method import Method, build
from hydroprob.options import one_of
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.recalibration import Recalibration

KINDS = ("observed", "climatology", "file")
BASIN_KINDS = ("known", "new", "ungauged")  # a basin of the training, another with a gauge, another without
SILENT_DAYS = 30  # a new basin whose gauge has been silent this long counts as ungauged


@dataclass(frozen=True)
class Prediction:
    """In multiples of each basin's mean flow."""

    quantiles: Tensor  # [basin, issue, lead, level]
    traces: Tensor | None  # [basin, issue, lead, trace]
    raw: Tensor  # [basin, issue, lead, member]
    is_ensemble: bool = False  # whether the traces are the forecast, and the quantiles just their summary


class Chain(Method):
    fitted_on_single_runs: Tensor  # of the post-processor; if not, on ensembles

    def __init__(self, config: dict[str, Any], step_hours: float) -> None:
        super().__init__()
        self.step_hours, self.calibrate = step_hours, config["calibrate"]
        if self.calibrate not in ("auto", True, False):
            raise InputError(f"there is no calibrate={self.calibrate}; choose from auto, true, false")
        self.combine = one_of("combine", config["combine"], ("probabilities", "quantiles"))
        self.hydrology = build(config["hydrology"], Hydrology)
        self.hydrology.setup(step_hours, config)
        self.postprocessor = build(config["postprocessor"], PostProcessor)
        self.spread = nn.ModuleDict({f"{kind}_{each}": Recalibration() for kind in KINDS for each in BASIN_KINDS})
        self.register_buffer("fitted_on_single_runs", torch.tensor(True))

    def history_steps(self) -> int:
        """How many steps of a run, up to and including the issue time, a forecast reads."""
        parts = (self.hydrology, self.postprocessor)
        return max(round(SILENT_DAYS * 24 / self.step_hours), *(part.history_steps(self.step_hours) for part in parts))

    def recalibration(self, kind: str, basin_kind: str = "known") -> Recalibration:
        """The one fitted for this weather and kind of basin, or else the nearest."""
        names = (f"{kind}_{basin_kind}", f"observed_{basin_kind}", f"{kind}_known", "observed_known")
        found: list[Any] = [self.spread[name] for name in names]
        return next((each for each in found if each.fitted), found[-1])

    def is_calibrated_for(self, kind: str) -> bool:
        return self.recalibration(kind) is self.spread[f"{kind}_known"] and self.recalibration(kind).fitted

    def pieces(
        self, run: Run, lead_forcing: LeadForcing, hydrology: Hydrology | None = None
    ) -> Iterator[tuple[slice, Cases]]:
        """The forcing's cases, a few issue times at a time, with only as much of the series as they read."""
        hydrology = hydrology or self.hydrology
        members = len(run.series.ids) * len(lead_forcing.lead) * lead_forcing.members * hydrology.members
        size, history = max(1, budgets.MEMBER_CASES // members), self.history_steps()
        for part in (slice(at, at + size) for at in range(0, len(lead_forcing.issue), size)):
            yield part, hydrology.cases(run, lead_forcing.select(part)).cropped(history)

    def distribution(self, cases: Cases, held_out: bool = False) -> Distribution:
        """Before recalibration. A post-processor fitted on single runs is applied to each member."""
        apply = self.postprocessor.held_out if held_out else self.postprocessor
        members = cases.raw.shape[3]
        if members == 1 or self.postprocessor.takes_members or not self.fitted_on_single_runs:
            return apply(cases)
        each = apply(cases.members_as_issues()).quantile(LEVELS).unflatten(1, (-1, members)).transpose(2, 3)
        each = each.masked_fill(cases.raw.isnan()[..., None], torch.nan)
        if self.combine == "quantiles":
            return Quantiles(each.nanmean(3), LEVELS)
        return Mixture(Quantiles(each, LEVELS))

    def predict(self, cases: Cases, kind: str, levels: Tensor, traces: int, seed: int) -> Prediction:
        forecast = self.distribution(cases)
        missing = cases.raw.isnan().all(-1, keepdim=True)
        keeps_traces = isinstance(forecast, Ensemble)
        if isinstance(forecast, Ensemble) and self.calibrate is not True:
            return Prediction(forecast.quantile(levels), forecast.members, cases.raw, is_ensemble=True)
        quantiles = forecast.quantile(LEVELS).masked_fill(missing, torch.nan)
        calibrated = self.recalibration(kind)(quantiles, cases.lead)
        if (cases.basin < 0).any():
            silent = cases.history(cases.observed, round(SILENT_DAYS * 24 / self.step_hours)).isnan().all(-1)
            new, ungauged = (self.recalibration(kind, each)(quantiles, cases.lead) for each in BASIN_KINDS[1:])
            others = torch.where(silent[..., None, None], ungauged, new)
            calibrated = torch.where(cases.basin[:, None, None, None] < 0, others, calibrated)
        final = Quantiles(calibrated, LEVELS)
        template = forecast.members if keeps_traces else cases.raw  # type: ignore[attr-defined]
        members = self.recalibration(kind).traces(final, template, cases.lead, traces, seed) if traces else None
        return Prediction(final.quantile(levels), members, cases.raw)


def without_gauge(cases: Cases) -> Cases:
    return replace(cases, observed=torch.full_like(cases.observed, torch.nan))
