"""Correcting a record's forecasts from the gauges upstream and from its further inputs."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
import xarray as xr
from jaxtyping import Float
from torch import Tensor

from hydroprob.chain import notes
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.links import Links
from hydroprob.chain.model import Chain, flood_flows
from hydroprob.chain.screening import Screened
from hydroprob.distributions import Quantiles
from hydroprob.forcing.base import LeadForcing
from hydroprob.hydrology.base import Run
from hydroprob.io.names import listed
from hydroprob.postprocess.base import LEVELS, Cases
from hydroprob.postprocess.correction.signals import GaugeSignals, Predictors, Signal
from hydroprob.postprocess.correction.spread import MIDDLE
from hydroprob.postprocess.per_lead import mean_and_spread

NOTED_REACH = 0.25  # an input is named if it lies outside the training's range by this share of that range


@dataclass(frozen=True)
class Uncorrected:
    """Some basins' forecasts, each [basin, issue, lead], and what else their corrections read of them."""

    run: Run
    lead_forcing: LeadForcing
    median: Tensor
    raw: Tensor
    rain: Tensor | None

    @classmethod
    def of(cls, links: Links, run: Run, lead_forcing: LeadForcing, quantiles: Tensor, cases: Cases) -> "Uncorrected":
        rain = None
        if links.inputs and run.series.forcing is not None:
            rain = _middle(lead_forcing.read(run.series, lead_forcing)[..., 0])
        return cls(run, lead_forcing, quantiles[..., MIDDLE], _middle(cases.raw), rain)

    def predictors(self, row: int, upstream: list[GaugeSignals | None], inputs: Tensor) -> Predictors:
        series, axes = self.run.series, (self.lead_forcing.issue, self.lead_forcing.lead)
        observed, scale = series.observed[row], series.stats.scale[row]
        simulated = observed * torch.nan if self.run.simulated is None else self.run.simulated[row]
        own = GaugeSignals(
            Signal(observed / scale, self.median[row], *axes), Signal(simulated / scale, self.raw[row], *axes)
        )
        rain = None
        if self.rain is not None and series.forcing is not None:
            rain = Signal(series.forcing[row, :, 0], self.rain[row], *axes)
        return Predictors(own, rain, upstream, inputs)


def _middle(members: Tensor) -> Tensor:
    return members[..., 0] if members.shape[-1] == 1 else members.nanquantile(0.5, dim=-1)


def uncorrected(
    chain: Chain, run: Run, lead_forcing: LeadForcing, probabilities: list[float], held_out: bool = False
) -> tuple[Uncorrected, Float[Tensor, "basin issue lead level"]]:
    """The forecasts as the training has calibrated them. `probabilities` are those of the basins' flow quantiles."""
    assert chain.links is not None
    stats, parts, quantiles = run.series.stats, [], []
    for issues, cases in chain.pieces(run, lead_forcing):
        own = chain.distribution(cases, held_out).quantile(LEVELS)
        own = own.masked_fill(cases.raw.isnan().all(-1, keepdim=True), torch.nan)
        quantiles.append(chain.recalibrated(own, cases, lead_forcing.kind, stats, flood_flows(stats, probabilities)))
        parts.append(Uncorrected.of(chain.links, run, lead_forcing.select(issues), quantiles[-1], cases))
    names = [name for name in ("median", "raw", "rain") if getattr(parts[0], name) is not None]
    whole: dict[str, Any] = {name: torch.cat([getattr(part, name) for part in parts], 1) for name in names}
    return replace(parts[0], lead_forcing=lead_forcing, **whole), torch.cat(quantiles, 1)


class Corrector:
    """For one record and forcing. It first forecasts the gauges that others read, from the headwaters down.

    `record` is the screened one as it was given, with the steps after the last issue time.
    """

    def __init__(
        self, checkpoint: Checkpoint, screened: Screened, record: xr.Dataset, lead_forcing: LeadForcing,
        start: tuple[int, Tensor] | None,
    ) -> None:  # fmt: skip
        assert checkpoint.chain.links is not None
        self.chain, self.links, series = checkpoint.chain, checkpoint.chain.links, screened.series
        self.lead_forcing, self.row = lead_forcing, {basin: row for row, basin in enumerate(series.ids)}
        count = len(series.time) + math.ceil(lead_forcing.lead[-1])
        self.inputs = self.links.input_values(record, series.ids, series.time[0], count).to(checkpoint.device)
        self.corrected = [basin for basin in series.ids if self.links.correction(basin) is not None]
        self.gauges: dict[str, GaugeSignals] = {}

        given = self._read_by_others(checkpoint, screened, start)
        self.gauges = {basin: each.own for basin, each in given.items()}
        for basin in self.links.upstream:
            if basin in given and (correction := self.links.correction(basin)) is not None:
                median = correction.median(replace(given[basin], upstream=self._above(basin, slice(None))))
                self.gauges[basin] = self.gauges[basin].forecasting(median)

    def _read_by_others(
        self, checkpoint: Checkpoint, screened: Screened, start: tuple[int, Tensor] | None
    ) -> dict[str, Predictors]:
        hydrology, series, given = self.chain.hydrology, screened.series, {}
        read = {gauge for basin in self.corrected for gauge in self.links.travel(basin)[0]}
        for basins in series.pieces(hydrology.values_per_step()):
            if not (rows := [row for row, basin in enumerate(series.ids[basins]) if basin in read]):
                continue
            run = hydrology.run(series.of_basins(basins), start and (start[0], start[1][basins]))
            run = screened.judged(hydrology, run, basins)[0]
            run = hydrology.run(run.series.of_basins(rows), start and (start[0], start[1][basins][rows]))
            found = uncorrected(self.chain, run, self.lead_forcing, checkpoint.metadata.climate["probability"])[0]
            for row, basin in enumerate(run.series.ids):
                given[basin] = found.predictors(row, [], self.inputs[self.row[basin]])
        return given

    def _above(self, basin: str, issues: slice) -> list[GaugeSignals | None]:
        return [
            self.gauges[each].select(issues) if each in self.gauges else None for each in self.links.upstream[basin]
        ]

    def __call__(self, quantiles: Tensor, as_fitted: Tensor, run: Run, cases: Cases, issues: slice) -> Tensor:
        """`quantiles[basin, issue, lead, level]` of the run's basins, which were `as_fitted` before recalibration."""
        found = Uncorrected.of(self.links, run, self.lead_forcing.select(issues), quantiles, cases)
        reach, quantiles = self._reach(quantiles, as_fitted, cases), quantiles.clone()
        for row, basin in enumerate(run.series.ids):
            if (correction := self.links.correction(basin)) is not None:
                given = found.predictors(row, self._above(basin, issues), self.inputs[self.row[basin]])
                quantiles[row] = correction(given, quantiles[row], reach[row])
        return quantiles

    def _reach(self, quantiles: Tensor, as_fitted: Tensor, cases: Cases) -> Float[Tensor, "basin issue lead"]:
        """The share of the variance that a correction can narrow. That of weather which it was not fitted on stays."""
        if self.lead_forcing.kind == self.links.fitted_on:
            return torch.ones_like(quantiles[..., 0])
        evenly = [(at + 0.5) / 10 for at in range(10)]
        whole, own = (Quantiles(each, LEVELS).quantile(evenly).sqrt().var(-1) for each in (quantiles, as_fitted))
        of_weather = mean_and_spread(cases.raw.clamp(min=0).sqrt())[1].square().nan_to_num()
        return ((own - of_weather) / whole).nan_to_num().clamp(0, 1)

    def notes(self) -> list[str]:
        """What the corrections lacked or had never seen; for years of forecasts, what they took as known."""
        is_one = len(self.lead_forcing.issue) == 1
        findings = [
            (self.row[basin], text)
            for basin in self.corrected
            for text in (*self._on_gauges(basin), *(self._on_inputs(basin) if is_one else ()))
        ]
        planned = [
            name for name in self.links.known_ahead if any(name in self.links.travel(b)[1] for b in self.corrected)
        ]
        lines = notes.by_basin(list(self.row), findings)
        if planned and not is_one:
            lines.append(
                f"Over the leads, {listed(planned)} is taken from the record, as though it had been known ahead. "
                "Where plans change, real forecasts will be less skilful."
            )
        return lines

    def _on_gauges(self, basin: str) -> list[str]:
        issue, read = self.lead_forcing.issue, self.links.travel(basin)[0]
        silent = [each for each in read if each not in self.gauges or self.gauges[each].flow.past[issue].isnan().all()]
        return [f"there is no flow from {listed(silent)} upstream, so the forecast is less sharp"] * bool(silent)

    def _on_inputs(self, basin: str) -> list[str]:
        correction, values = self.links.correction(basin), self.inputs[self.row[basin]]
        assert correction is not None
        issue, lead, found = int(self.lead_forcing.issue[0]), self.lead_forcing.lead, []
        signals = correction.signals(values, self.lead_forcing.issue, lead)
        false, new = (values.isfinite() & ~correction.plausible(values, *reach) for reach in ((), (NOTED_REACH,)))
        for at, name in enumerate(self.links.inputs):
            if name not in (travel := self.links.travel(basin)[1]):
                continue
            is_planned = name in self.links.known_ahead
            steps = slice(max(0, issue - travel[name]), issue + 1 + math.ceil(lead[-1]) * is_planned)
            if false[at, steps].any():
                found.append(f"a value of {name} lies far outside all that the training had, and is treated as missing")
            elif new[at, steps].any():
                found.append(f"a value of {name} lies outside all that the training had, so its effect is extrapolated")
            if (missing := signals[at].ahead[0].isnan()).any():
                when = f" at {int(missing.sum())} of the {len(lead)} leads" * is_planned
                found.append(f"there is no value of {name}{when}, so the forecast is less sharp")
        return found
