"""This is the first stage, in which the post-processor turns each raw forecast into a distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import torch
from torch import Tensor
from torch.nn.functional import pad

from hydroprob import ranks
from hydroprob.data.tensors import RecordTensors
from hydroprob.distributions import Distribution, Ensemble, LogNormal, Mixture, Quantiles
from hydroprob.errors import InputError
from hydroprob.forcing.base import LeadForcing
from hydroprob.forcing.track_record import error_share
from hydroprob.hydrology import end_to_end
from hydroprob.hydrology.base import Hydrology
from hydroprob.model.batch import ForecastBatch
from hydroprob.model.notes import Note
from hydroprob.model.stage import HeldOutData, Stage
from hydroprob.options import one_of
from hydroprob.postprocess.base import LEVELS, Cases, PostProcessor
from hydroprob.postprocess.per_lead import mean_and_spread

# To bound the memory, the issue times are thinned to this many cases, but not below this many issue times.
MOST_CASES, FEWEST_ISSUES = 4_000_000, 1000
CASES_PER_TARGET = 10  # With so many cases per observation, nearly every observation is the target of some case.
TAILED_LEVELS = (1e-4, 3e-4, 1e-3, 3e-3, *LEVELS, 0.997, 0.999, 0.9997, 0.9999)
TRICKLE = 0.02  # Of the mean flow. It is added before a logarithm is taken.
NOTED_UNCERTAINTY = 0.5  # A note mentions the damping of rain where it exceeds this share of its full strength.


class PostProcessing(Stage):
    """Applies the post-processor to the raw forecasts, and sets the batch's quantiles and distribution.

    A post-processor that was fitted on single runs is applied to each member, and the results are combined. One that
    returns members keeps them and their spread, unless `calibrate` is true.
    """

    constants = MappingProxyType({
        # An ensemble with fewer than `fewest_members` shows too little spread, and is filled up to `filled_members`.
        "fewest_members": 5,
        "filled_members": 15,
        "least_error_share": 0.6,  # A good track record lowers the uncertainty of a single run, but not below this.
    })  # fmt: skip
    _former_constants = MappingProxyType({"least_error_share": 1.0})
    fitted_on_single_runs: Tensor
    usual_spread: Tensor  # [lead, (lead in steps, deviation of the members' logarithms)] of another model's archive

    def __init__(self, method: PostProcessor, combine: str, calibrate: str | bool) -> None:
        super().__init__()
        if calibrate not in ("auto", True, False):
            raise InputError(f"there is no calibrate={calibrate}; choose from auto, true, false")
        self.method, self.may_keep_members = method, calibrate is not True
        self.combine = one_of("combine", combine, ("probabilities", "quantiles"))
        self.register_buffer("fitted_on_single_runs", torch.tensor(True))
        self.declare("usual_spread")

    def history_steps(self, step_hours: float) -> int:
        return self.method.history_steps(step_hours)

    def fit(self, data: HeldOutData) -> Mapping[str, Tensor]:
        """Fit the post-processor. Return the highest flow it saw, and the statistics changed by end-to-end training."""
        series, lead_forcing = data.inputs.series, data.inputs.lead_forcing
        cases = self._training_cases(data)
        self.fitted_on_single_runs.fill_(cases.raw.shape[3] == 1)
        self.method.fit(cases, data.trainer)
        if cases.future is None and cases.raw.shape[3] >= 2 * self.constants["fewest_members"]:
            # The upper quartile, since it is the forecasts of storms whose spread matters.
            deviation = ranks.gather(mean_and_spread((cases.raw + TRICKLE).log())[1]).flatten(0, 1)
            self.usual_spread = torch.stack([cases.lead, deviation.nanquantile(0.75, dim=0).nan_to_num()], dim=1)
        assert cases.target is not None
        seen = cases.observed if data.left_out_days is None else cases.target.flatten(1)
        highest = {"highest": torch.maximum(cases.raw.nan_to_num().amax((1, 2, 3)), seen.nan_to_num().amax(1))}
        del cases, seen
        if data.left_out_days is not None:  # The methods of a comparison share one hydrology, which none may change.
            return highest
        series = series.with_stats(highest)
        return highest | end_to_end.train(data.hydrology, series, lead_forcing, self.method, data.trainer)

    def _training_cases(self, data: HeldOutData) -> Cases:
        series, lead_forcing = data.inputs.series, data.inputs.lead_forcing
        if (cases := data.cached_cases.get(lead_forcing.kind)) is None:
            per_issue = data.basin_count * len(lead_forcing.lead) * lead_forcing.members * data.hydrology.members
            most = MOST_CASES // per_issue
            if self.method._learns_from_series and data.left_out_days is None:
                most = min(most, CASES_PER_TARGET * len(lead_forcing.issue) // len(lead_forcing.lead))
            thinned = lead_forcing.thinned(max(FEWEST_ISSUES, most))
            cases = replace(held_out_cases(data.hydrology, series, thinned), target=data.targets(series, thinned))
            if data.left_out_days is not None:
                data.cached_cases[lead_forcing.kind] = cases
        if lead_forcing.kind != "observed" or self.method.needs_ensemble:
            return cases
        # Use only the best parameter set, unless the post-processor needs an ensemble.
        future = None if cases.future is None else cases.future[:, :, :, :1]
        return replace(cases, raw=cases.raw[..., :1], future=future)

    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        series, cases = batch.inputs.series, batch.cases
        if cases.weather_uncertainty is not None and series.forecast_rain is not None:
            share = error_share(series, batch.inputs.lead_forcing.issue, cases.lead)
            uncertainty = cases.weather_uncertainty.minimum(share.clamp(min=self.constants["least_error_share"]))
            batch = replace(batch, cases=replace(cases, weather_uncertainty=uncertainty))
        postprocess = partial(self._distribution, is_held_out=batch.inputs.is_held_out)
        distribution = postprocess(batch.cases)
        quantiles = distribution.quantile(LEVELS).masked_fill(batch.cases.raw.isnan().all(-1, keepdim=True), torch.nan)
        return replace(
            batch,
            quantiles=quantiles,
            uncalibrated=quantiles,
            distribution=distribution,
            postprocess=partial(self._distribution, is_held_out=False),
            postprocessor=self.method,
            was_fitted_on_single_runs=bool(self.fitted_on_single_runs),
            keeps_members=isinstance(distribution, Ensemble) and self.may_keep_members,
        )

    def _distribution(self, cases: Cases, is_held_out: bool) -> Distribution:
        apply = self.method.held_out if is_held_out else self.method
        if (is_thin := self._has_too_few_members(cases)).any() and len(self.usual_spread):
            cases = self._fill_ensembles(cases, is_thin)
        members = cases.raw.shape[3]
        if members == 1 or self.method.takes_members or not self.fitted_on_single_runs:
            return apply(cases)
        single = apply(cases.members_as_issues())
        levels = TAILED_LEVELS if isinstance(single, LogNormal) else LEVELS
        by_member = single.quantile(levels).unflatten(1, (-1, members)).transpose(2, 3)
        by_member = by_member.masked_fill(cases.raw.isnan()[..., None], torch.nan)
        if self.combine == "quantiles":
            return Quantiles(by_member.nanmean(3), levels)
        return Mixture(Quantiles(by_member, levels))

    def _has_too_few_members(self, cases: Cases) -> Tensor:
        """Return a mask [basin, issue, lead] of too small ensembles, for a post-processor trained on ensembles."""
        count = cases.raw.isfinite().sum(-1)
        learned_spread = cases.future is None and not self.fitted_on_single_runs and not self.method.returns_members
        fewest = self.constants["fewest_members"] if len(self.usual_spread) else 2
        return (count > 0) & (count < fewest) & learned_spread

    def _fill_ensembles(self, cases: Cases, is_thin: Tensor) -> Cases:
        """Give the cases `is_thin` members around their mean, with at least the spread of the training's ensembles."""
        count, width = self.constants["filled_members"], cases.raw.shape[3]
        centre, own = mean_and_spread((cases.raw + TRICKLE).log())
        usual = self.usual_spread[(cases.lead[:, None] - self.usual_spread[:, 0]).abs().argmin(1), 1]
        scores = torch.special.ndtri((torch.arange(count).to(cases.raw) + 0.5) / count)
        filled = ((centre[..., None] + own.nan_to_num().maximum(usual)[..., None] * scores).exp() - TRICKLE).relu()
        given, filled = (
            pad(each, (0, max(count, width) - each.shape[3]), value=torch.nan) for each in (cases.raw, filled)
        )
        return replace(cases, raw=torch.where(is_thin[..., None], filled, given))

    def notes(self, batch: ForecastBatch) -> Sequence[Note]:
        notes = []
        if batch.keeps_members:
            text = "the forecast has the spread of the post-processor's members, which is not calibrated further"
            notes.append(Note(text, kind="calibration"))
        fate = "it is given their usual spread" if len(self.usual_spread) else "the intervals may be too narrow"
        text = f"a forecast of the other model has far fewer members than those of the training, so {fate}"
        is_thin = self._has_too_few_members(batch.cases).flatten(1).any(1).tolist()
        notes += [Note(text, basin, "members") for basin, each in zip(batch.basins, is_thin, strict=True) if each]
        if (uncertainty := batch.cases.weather_uncertainty) is not None:
            is_damped = (uncertainty.mean(2) > NOTED_UNCERTAINTY).any(1).tolist()
            when = "" if batch.inputs.is_one_forecast else "at some or all issue times "
            text = (
                f"{when}the weather forecast is a single run, or its members hardly differ, so the model adds the "
                "usual error of such forecasts, and reduces heavy rain"
            )
            remedy, damped = (
                "to use the weather exactly as it is given, set weather.perfect=true",
                zip(batch.basins, is_damped, strict=True),
            )
            notes += [Note(text, basin, "weather", remedy=remedy) for basin, each in damped if each]
        return notes


@torch.no_grad()
def held_out_cases(hydrology: Hydrology, series: RecordTensors, lead_forcing: LeadForcing) -> Cases:
    """Return the training period's raw forecasts, from runs not fitted to those dates if the hydrology has them."""
    pieces = (series.of_basins(basins) for basins in series.pieces(hydrology.values_per_step()))
    return Cases.joined([hydrology.cases(hydrology.run(some, held_out=True), lead_forcing) for some in pieces])
