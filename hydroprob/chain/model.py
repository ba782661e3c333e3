"""The chain on tensors: hydrology, post-processor, combination over members, and recalibration."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from hydroprob import budgets
from hydroprob.chain.links import Links
from hydroprob.data.basin_stats import BasinStats
from hydroprob.distributions import Distribution, Ensemble, LogNormal, Mixture, Quantiles
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Hydrology, Run
from hydroprob.method import Method, build
from hydroprob.options import one_of
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.recalibration import FLOOD, Recalibration, widened_beyond, widened_toward

KINDS = ("observed", "climatology", "file")
# A basin of the training, the same while its gauge is silent, another basin with a gauge, and another without.
BASIN_KINDS = ("known", "silent", "new", "ungauged")
SILENT_DAYS = 30  # a new basin whose gauge has been silent this long counts as ungauged
AGEING_DAYS = 7  # an observation this old no longer narrows a forecast; from the development years
WIDENING_BEYOND = 0.1  # of the logarithm of flow, per normal score and factor of e above the training's highest
TAILED_LEVELS = (1e-4, 3e-4, 1e-3, 3e-3, *LEVELS, 0.997, 0.999, 0.9997, 0.9999)


@dataclass(frozen=True)
class Prediction:
    """In multiples of each basin's mean flow."""

    quantiles: Tensor  # [basin, issue, lead, level]
    traces: Tensor | None  # [basin, issue, lead, trace]
    raw: Tensor  # [basin, issue, lead, member]
    is_ensemble: bool = False  # whether the traces are the forecast, and the quantiles just their summary


class Chain(Method):
    fitted_on_single_runs: Tensor  # of the post-processor; if not, on ensembles
    calibrates_online: Tensor  # unless a request says otherwise
    widening_beyond: Tensor
    error_loadings: Tensor  # [basin, factor]: how the basins' errors correlate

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
        self.links = Links(step_hours, **config["links"]) if config.get("links") else None
        self.register_buffer("fitted_on_single_runs", torch.tensor(True))
        self.register_buffer("calibrates_online", torch.tensor(self.calibrate is not False))
        self.register_buffer("widening_beyond", torch.tensor(0.0 if self.calibrate is False else WIDENING_BEYOND))
        self.declare("error_loadings")

    def history_steps(self) -> int:
        """How many steps of a run, up to and including the issue time, a forecast reads."""
        parts = [part for part in (self.hydrology, self.postprocessor, self.links) if part is not None]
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
        single = apply(cases.members_as_issues())
        levels = TAILED_LEVELS if isinstance(single, LogNormal) else LEVELS
        each = single.quantile(levels).unflatten(1, (-1, members)).transpose(2, 3)
        each = each.masked_fill(cases.raw.isnan()[..., None], torch.nan)
        if self.combine == "quantiles":
            return Quantiles(each.nanmean(3), levels)
        return Mixture(Quantiles(each, levels))

    def keeps_members(self, forecast: Distribution) -> bool:
        """Whether this forecast goes to the user as it is, without recalibration."""
        return isinstance(forecast, Ensemble) and self.calibrate is not True

    def recalibrated(self, quantiles: Tensor, cases: Cases, kind: str, stats: BasinStats, flood: Tensor) -> Tensor:
        """`quantiles[basin, issue, lead, level]` as the training has calibrated them. `flood` is `flood_flows`."""

        def as_for(basin_kind: str) -> Tensor:
            return self.recalibration(kind, basin_kind)(quantiles, cases.lead, flood[:, None])

        calibrated = as_for("known")
        if (silent := silence(cases)).any():
            calibrated = torch.lerp(calibrated, as_for("silent"), silent[..., None, None])
            if not self.postprocessor.learns_silences and self.spread["observed_silent"].fitted:
                calibrated = self._as_the_gauge_ages(calibrated, cases, kind, flood)
        if (cases.basin < 0).any():
            dead = cases.history(cases.observed, round(SILENT_DAYS * 24 / self.step_hours)).isnan().all(-1)
            others = torch.where(dead[..., None, None], as_for("ungauged"), as_for("new"))
            calibrated = torch.where(cases.basin[:, None, None, None] < 0, others, calibrated)
        return widened_beyond(calibrated, stats.highest[:, None, None], self.widening_beyond)

    def _as_the_gauge_ages(self, quantiles: Tensor, cases: Cases, kind: str, flood: Tensor) -> Tensor:
        """An old observation is read as if it were new, so the spread must grow toward that with no gauge at all."""
        share = silence(cases, AGEING_DAYS).sqrt()
        issues = share.any(0)
        gaugeless = self.distribution(without_gauge(cases.select(issues))).quantile(LEVELS)
        gaugeless = self.recalibration(kind, "silent")(gaugeless, cases.lead, flood[:, None])
        quantiles = quantiles.clone()
        quantiles[:, issues] = widened_toward(quantiles[:, issues], gaugeless, share[:, issues, None])
        return quantiles


def flood_flows(stats: BasinStats, probabilities: list[float]) -> Tensor:
    """[basin, 2]: where ordinary flow ends and floods begin, in multiples of the mean flow."""
    columns = [min(range(len(probabilities)), key=lambda at: abs(probabilities[at] - level)) for level in FLOOD]
    return stats.flow_quantile[:, columns] / stats.scale[:, None]


def silence(cases: Cases, days: float = 1) -> Tensor:
    """[basin, issue]: for how long the gauge has been silent, as a share of `days`, up to one."""
    missing = cases.history(cases.observed, max(1, round(days * 24 / cases.step_hours))).isnan()
    return missing.flip(-1).to(cases.raw.dtype).cumprod(-1).mean(-1)


def at_levels(calibrated: Tensor, forecast: Distribution, levels: Tensor) -> Tensor:
    """Any quantiles from those at `LEVELS`. Between and beyond them, they take the forecast's own shape."""
    plain, parts = Quantiles(calibrated, LEVELS).quantile(levels), getattr(forecast, "components", forecast)
    if isinstance(parts, Ensemble) or (isinstance(parts, Quantiles) and len(parts.levels) <= len(LEVELS)):
        return plain
    grid = calibrated.new_tensor(LEVELS)
    below = (torch.searchsorted(grid, levels, right=True) - 1).clamp(0, len(LEVELS) - 2)
    own, wanted = forecast.quantile(grid), forecast.quantile(levels)
    along = (wanted - own[..., below]) / own.diff()[..., below]
    shaped = torch.lerp(calibrated[..., below], calibrated[..., below + 1], along).clamp(min=0)
    return shaped.where(along.isfinite(), plain).sort(-1).values


def without_gauge(cases: Cases) -> Cases:
    return replace(cases, observed=torch.full_like(cases.observed, torch.nan))
