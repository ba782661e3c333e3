"""This stage calibrates the spread on held-out forecasts, for each kind of weather and of basin."""

from collections.abc import Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, cast

import torch
from torch import Tensor, nn

from hydroprob import ranks
from hydroprob.errors import warn
from hydroprob.model import traces
from hydroprob.model.batch import ChainInputs, ForecastBatch, missing_share, without_gauge
from hydroprob.model.doubts import FLOW
from hydroprob.model.notes import Note
from hydroprob.model.recalibration import INTERVAL, Recalibration, normal_errors, tally, widened_toward
from hydroprob.model.stage import HeldOutData, Stage
from hydroprob.postprocess.base import LEVELS

WEATHER_KINDS = ("observed", "climatology", "file")
# In order: a training basin, the same with missing observations, a new basin with a gauge, and one without.
BASIN_KINDS = ("known", "silent", "new", "ungauged")
# Numbers of issue times, summed over basins. The first kind of weather gets more, which are needed for floods and for
# the correlation between basins.
CALIBRATION_ISSUES, FIRST_ISSUES, SILENT_ISSUES = 8000, 30_000, 4000
# These limit the run time with ensembles and many leads, over all basins and for each basin.
MOST_MEMBER_CASES, CASES_PER_BASIN, ENSEMBLE_ISSUES_PER_BASIN = 1_500_000, 250_000, 1000
LEAST_SILENT_STRETCH = 0.4
FEWEST_ISSUES = 20  # With fewer issue times that have an observation, nothing is fitted.


class SpreadCalibration(Stage):
    """Adjusts the quantiles so that their spread matches the errors on held-out dates.

    `calibrate` is "auto", True or False, as in the config key of that name.
    """

    constants = MappingProxyType({
        "ungauged_days": 30,  # A new basin whose flow has been missing for this long counts as ungauged.
        "ageing_days": 7,  # An observation this old no longer narrows a forecast; from the development years.
        # If the network itself widens for missing observations, their calibration is phased in over so many days.
        "learned_ageing_days": 30,
        # The weight of the distance between the medians with and without the last observation, which shows how wrong
        # the model can be.
        "disagreement": 1.0,
    })  # fmt: skip
    _former_constants = MappingProxyType({"learned_ageing_days": 1, "disagreement": 0.0})
    error_loadings: Tensor  # [basin, factor]: how the basins' errors correlate

    def __init__(self, calibrate: str | bool) -> None:
        super().__init__()
        self.calibrate = calibrate
        self.fits = nn.ModuleDict({f"{kind}_{each}": Recalibration() for kind in WEATHER_KINDS for each in BASIN_KINDS})
        self.declare("error_loadings")

    def history_steps(self, step_hours: float) -> int:
        return round(self.constants["ungauged_days"] * 24 / step_hours)

    def recalibration(self, weather_kind: str, basin_kind: str = "known") -> Recalibration:
        """Return the recalibration fitted for this kind of weather and of basin, or else the closest fitted one."""
        names = (f"{weather_kind}_{basin_kind}", f"observed_{basin_kind}", f"{weather_kind}_known", "observed_known")
        found: list[Any] = [self.fits[name] for name in names]
        return next((each for each in found if each.fitted), found[-1])

    def is_calibrated_for(self, weather_kind: str) -> bool:
        """Return whether the training had forecasts on this kind of weather."""
        return cast(Recalibration, self.fits[f"{weather_kind}_known"]).fitted

    def _applies_to(self, batch: ForecastBatch) -> bool:
        return not batch.keeps_members

    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        cases, weather_kind = batch.cases, batch.inputs.lead_forcing.calibration_kind
        flood = batch.inputs.flood_flows[:, None]

        def calibrate_for(basin_kind: str) -> Tensor:
            return self.recalibration(weather_kind, basin_kind)(batch.quantiles, cases.lead, flood)

        calibrated = calibrate_for("known")
        if (missing := missing_share(cases)).any():
            assert batch.postprocessor is not None
            if batch.postprocessor.learns_silences:
                missing = missing_share(cases, self.constants["learned_ageing_days"])
            calibrated = torch.lerp(calibrated, calibrate_for("silent"), missing[..., None, None])
            # The pretrained network was trained on missing observations only with HBV and daily steps.
            is_learned = batch.postprocessor.learns_silences and cases.past is not None and cases.steps_per_day == 1
            if not is_learned and self.fits["observed_silent"].fitted:
                calibrated = self._widen_as_flow_ages(batch.with_quantiles(calibrated))
        if (cases.basin < 0).any():
            is_ungauged = cases.history(cases.observed, self.history_steps(cases.step_hours)).isnan().all(-1)
            of_new_basins = torch.where(is_ungauged[..., None, None], calibrate_for("ungauged"), calibrate_for("new"))
            calibrated = torch.where(cases.basin[:, None, None, None] < 0, of_new_basins, calibrated)
        return batch.with_quantiles(calibrated)

    def _widen_as_flow_ages(self, batch: ForecastBatch) -> Tensor:
        """Widen toward the spread with no gauge, as the post-processor reads an old observation as if it were new."""
        assert batch.postprocess is not None
        share = missing_share(batch.cases, self.constants["ageing_days"]).sqrt()
        issues = share.any(0)
        ungauged = batch.postprocess(without_gauge(batch.cases.select(issues))).quantile(LEVELS)
        recalibration = self.recalibration(batch.inputs.lead_forcing.calibration_kind, "silent")
        ungauged = recalibration(ungauged, batch.cases.lead, batch.inputs.flood_flows[:, None])
        quantiles = batch.quantiles.clone()
        quantiles[:, issues] = widened_toward(
            quantiles[:, issues], ungauged, share[:, issues, None], self.constants["disagreement"]
        )
        return quantiles

    def notes(self, batch: ForecastBatch) -> Sequence[Note]:
        inputs, notes = batch.inputs, []
        is_known_weather = self.is_calibrated_for(inputs.lead_forcing.calibration_kind)
        if batch.was_fitted_on_single_runs and self.is_calibrated_for("observed") and not is_known_weather:
            until = " until some months of runs have been verified" if inputs.online_state else ""
            text = (
                "the intervals were not calibrated on this kind of weather or flow forecast, so they may be too "
                f"narrow{until}"
            )
            notes.append(Note(text, kind="calibration"))
            notes.append(
                Note(
                    "to calibrate them now, train with an archive of those forecasts",
                    kind="calibration",
                    audience="operator",
                )
            )
        assert batch.postprocessor is not None
        if inputs.is_one_forecast and (batch.postprocessor.learns_silences or self.fits["observed_silent"].fitted):
            in_question = {doubt.basin for doubt in inputs.doubts if not doubt.is_certain and doubt.subject == FLOW}
            is_missing = (missing_share(batch.cases)[:, 0] > 0).tolist()
            notes += [
                Note(
                    "with no usable flow at the issue time, the forecast relies on the model alone and is less certain"
                    if batch.cases.has_model
                    else "with no usable flow at the issue time, the forecast relies on older flow and is less certain",
                    basin,
                    "missing flow",
                )
                for basin, each in zip(batch.basins, is_missing, strict=True)
                if each and basin not in in_question
            ]
        return notes

    @torch.no_grad()
    def fit(self, data: HeldOutData) -> None:
        """Fit a recalibration for each available kind of weather, on forecasts by networks not trained on those dates.

        The hydrology runs as it will in operation. Each of its held-out fits has larger errors than their mean has on
        new years. Together with single networks, they would make the intervals too wide.
        """
        trained_on, serves_all = data.inputs.lead_forcing.calibration_kind, data.left_out_days is None
        if self.calibrate is False and not serves_all:
            return
        basin_holdout = data.hydrology.basin_holdout(data.inputs.series) if serves_all else None
        for number, lead_forcing in enumerate(data.weathers):
            # A post-processor that was fitted on an archive has already learned that archive's spread.
            weather_kind = lead_forcing.calibration_kind
            is_needed = weather_kind != trained_on or trained_on == "observed"
            is_wanted = is_needed if self.calibrate == "auto" else self.calibrate
            adjust = ("spread" if weather_kind == trained_on else "all") if is_wanted else "nothing"
            inputs = replace(data.inputs, lead_forcing=lead_forcing)
            errors = self._fit_one(data, inputs, "known", adjust, is_first=number == 0)
            if errors is not None and number == 0:
                self.error_loadings = traces.loadings(errors.flatten(1))
            if errors is not None and self.calibrate is not False and serves_all:
                self._fit_one(data, inputs, "silent", "all" if adjust == "all" else "spread")
            if basin_holdout and is_wanted:
                unseen = replace(inputs, hydrology=basin_holdout[0], series=basin_holdout[1], further=None)
                for basin_kind in ("new", "ungauged"):
                    self._fit_one(data, unseen, basin_kind, "spread" if number == 0 else "all")

    def _fit_one(
        self, data: HeldOutData, inputs: ChainInputs, basin_kind: str, adjust: str, is_first: bool = False
    ) -> Tensor | None:
        """Fit one recalibration. Returns its errors [basin, issue, lead] as normal scores, or None without a fit."""
        series, basins = inputs.series, len(ranks.gather(inputs.series.basin))
        members = inputs.lead_forcing.members * data.hydrology.members
        budget = min(MOST_MEMBER_CASES, basins * CASES_PER_BASIN) // (len(inputs.lead_forcing.lead) * members)
        if inputs.lead_forcing.kind == "climatology":
            budget = min(budget, basins * ENSEMBLE_ISSUES_PER_BASIN)
        budget = min(budget, FIRST_ISSUES if is_first else CALIBRATION_ISSUES)
        if basin_kind == "silent":
            budget = min(SILENT_ISSUES, budget // (2 if members == 1 else 8))
        lead_forcing = inputs.lead_forcing.thinned(max(budget // basins, 20 if basin_kind == "silent" else 40))
        lead, weather_kind = lead_forcing.lead, lead_forcing.calibration_kind
        inputs = replace(
            inputs,
            lead_forcing=lead_forcing,
            is_held_out=basin_kind in ("known", "silent"),
            ignores_gauge=basin_kind in ("silent", "ungauged"),
        )
        quantiles = series.observed.new_empty(len(series.ids), len(lead_forcing.issue), len(lead), len(LEVELS))
        for batch in data.batches(inputs):
            if batch.keeps_members:
                return None
            quantiles[batch.rows, batch.issues] = batch.quantiles

        quantiles, target = ranks.gather(quantiles), ranks.gather(data.targets(series, lead_forcing))
        flood = ranks.gather(inputs.flood_flows)[:, None].expand(-1, len(lead_forcing.issue), -1)
        usable = (target.isfinite() & quantiles.isfinite().all(-1)).any(-1)
        if usable.sum() < FEWEST_ISSUES:
            if basin_kind != "silent":
                kind = lead_forcing.kind
                warn(f"{series.source}: too few forecasts with weather={kind} have an observation to calibrate on")
            return None
        independent = min(int(usable.sum()), basins * len((series.days[lead_forcing.issue] // 5).unique()))
        assert batch.postprocessor is not None
        narrowing = batch.postprocessor.narrowing if (weather_kind, basin_kind) == ("observed", "known") else 1.0
        recalibration = cast(Recalibration, self.fits[f"{weather_kind}_{basin_kind}"])
        recalibration.fit(quantiles[usable], target[usable], lead, flood[usable], independent, adjust, narrowing)
        if basin_kind == "silent":  # With no gauge the errors may all lie on one side, but the other must not vanish.
            recalibration.limit_narrowing(LEAST_SILENT_STRETCH)
        quantiles = recalibration(quantiles, lead, flood)
        if basin_kind == "known":
            recalibration.tally = tally(quantiles[..., INTERVAL], target).sum(1)
        return normal_errors(quantiles, target)
