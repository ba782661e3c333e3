"""This stage corrects each basin's forecast with the gauges upstream and with its further inputs."""

from collections.abc import Sequence
from types import MappingProxyType

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.distributions import Quantiles
from hydroprob.io.names import listed
from hydroprob.model import link_fitting
from hydroprob.model.batch import ForecastBatch
from hydroprob.model.correction.extremes import upstream_excess, widened_upward
from hydroprob.model.correction.signals import GaugeSignals
from hydroprob.model.correction.spread import MIDDLE
from hydroprob.model.doubts import FLOW
from hydroprob.model.links import Links
from hydroprob.model.notes import Note
from hydroprob.model.predictors import predictors_of
from hydroprob.model.scenarios import IS_STEADY
from hydroprob.model.stage import HeldOutData, Stage
from hydroprob.model.stages.spread import SpreadCalibration
from hydroprob.postprocess.base import LEVELS
from hydroprob.postprocess.per_lead import mean_and_spread

NOTED_REACH = 0.25  # A note names an input that lies outside its training range by this share of that range.


class UpstreamCorrection(Stage):
    """Corrects basins from the headwaters down, so that each reads corrected forecasts of the same scenario."""

    # No regression has seen the gauges upstream beyond their records, and floodplains change how such floods travel.
    # From the share `onset` of a gauge's highest flow, the quantiles below widen by `widening` per factor of e.
    constants = MappingProxyType({"widening": 0.15, "onset": 0.7, "travel_days": 3.0})
    _former_constants = MappingProxyType({"widening": 0.0})

    def __init__(self, links: Links | None, spread: SpreadCalibration) -> None:
        super().__init__()
        self.links, self._recalibration = links, spread.recalibration

    def history_steps(self, step_hours: float) -> int:
        return self.links.history_steps(step_hours) if self.links else 1

    def fit(self, data: HeldOutData) -> None:
        if self.links is None:
            return
        track_record = self._recalibration(data.inputs.lead_forcing.calibration_kind).tally
        for position, corrected in link_fitting.fit(self.links, data).items():
            if len(track_record):
                track_record[position] = corrected

    def _applies_to(self, batch: ForecastBatch) -> bool:
        return self.links is not None

    def forward(self, batch: ForecastBatch) -> ForecastBatch:
        links, quantiles = self.links, batch.quantiles.clone()
        assert links is not None
        predictors, reach = predictors_of(links, [batch]), self._reach(batch)
        has_forecast = batch.inputs.lead_forcing.comes_from_file(batch.inputs.series)
        for rows in _rows_by_scenario(batch.basins):
            gauges: dict[str, GaugeSignals] = {}
            for basin in sorted(rows, key=lambda basin: links.number.get(basin, -1)):
                row = rows[basin]
                if (correction := links.correction(basin)) is not None:
                    above = [
                        _with_same_weather(gauges[each], has_forecast, rows[each], row) if each in gauges else None
                        for each in links.upstream[basin]
                    ]
                    quantiles[row] = correction(predictors[row].reading(above), quantiles[row], reach[row])
                gauges[basin] = predictors[row].own.forecasting(quantiles[row, ..., MIDDLE])
        # The excess is computed for all basins before any is widened, so that a flood is not counted again at each
        # gauge.
        quantiles = widened_upward(quantiles, batch.levels, self.constants["widening"] * self._excess(batch, quantiles))
        # The regression was not trained on a steady flow, and must not let it recede.
        if IS_STEADY in batch.inputs.by_basin:
            is_steady = batch.inputs.by_basin[IS_STEADY][:, None, None, None]
            quantiles = torch.where(is_steady, quantiles.maximum(batch.quantiles), quantiles)
        return batch.with_quantiles(quantiles)

    def _excess(self, batch: ForecastBatch, quantiles: Tensor) -> Float[Tensor, "basin issue lead"]:
        """Return how far the gauges upstream of each row exceed their training range; see `upstream_excess`."""
        assert self.links is not None
        pairs = [
            (row, rows[gauge])
            for rows in _rows_by_scenario(batch.basins)
            for basin, row in rows.items()
            for gauge in self.links.upstream.get(basin, ())
            if gauge in rows
        ]
        if not pairs or not self.constants["widening"]:
            return torch.zeros_like(quantiles[..., 0])
        return upstream_excess(batch, quantiles, pairs, self.constants["onset"], self.constants["travel_days"])

    def _reach(self, batch: ForecastBatch) -> Float[Tensor, "basin issue lead"]:
        """Return the share of the variance that a correction can reduce.

        It excludes the variance due to a kind of weather that the correction was not fitted on.
        """
        assert self.links is not None
        if batch.inputs.lead_forcing.calibration_kind == self.links.fitted_on:
            return torch.ones_like(batch.quantiles[..., 0])
        evenly = [(at + 0.5) / 10 for at in range(10)]
        whole, uncalibrated = (
            Quantiles(each, LEVELS).quantile(evenly).sqrt().var(-1) for each in (batch.quantiles, batch.uncalibrated)
        )
        of_weather = mean_and_spread(batch.cases.raw.clamp(min=0).sqrt())[1].square().nan_to_num()
        return ((uncalibrated - of_weather) / whole).nan_to_num().clamp(0, 1)

    def notes(self, batch: ForecastBatch) -> Sequence[Note]:
        """Return notes on missing or extreme predictors and, for a hindcast, on inputs taken as known ahead."""
        links, notes = self.links, []
        assert links is not None
        corrected = {basin: row for row, basin in enumerate(batch.basins) if links.correction(basin) is not None}
        if batch.inputs.is_one_forecast:
            notes += self._notes_on_gauges(batch, list(corrected))
            text = "a gauge upstream may come near or pass the highest flow of its training, so the forecast is widened"
            is_widened = (self._excess(batch, batch.quantiles).amax((1, 2)) > 0.1).tolist()
            first_rows = _rows_by_scenario(batch.basins)[0]
            notes += [Note(text, basin, "upstream") for basin, row in first_rows.items() if is_widened[row]]
            for basin, row in corrected.items():
                notes += [Note(text, basin, "inputs") for text in self._describe_inputs(batch, basin, row)]
            return notes
        for basin in corrected:
            if absent := [each for each in links.travel(basin)[0] if each not in batch.basins]:
                notes.append(_no_flow_from(absent, basin))
            if planned := [name for name in links.known_ahead if name in links.travel(basin)[1]]:
                text = (
                    f"over the leads, {listed(planned)} is taken from the record, as though it had been known ahead; "
                    "where plans change, real forecasts will be less skilful"
                )
                notes.append(Note(text, basin, "inputs"))
        return notes

    def _notes_on_gauges(self, batch: ForecastBatch, corrected: list[str]) -> list[Note]:
        """Return notes on the gauges upstream that have no flow, no weather, or a flagged input."""
        assert self.links is not None
        inputs, issue = batch.inputs, int(batch.inputs.lead_forcing.issue[0])
        row_of, sources = {basin: row for row, basin in enumerate(batch.basins)}, self.links.sources(batch.basins)
        doubts = [doubt for doubt in inputs.doubts if doubt.first <= issue < doubt.stop]
        has_flow = dict(zip(batch.basins, inputs.series.observed[:, issue].isfinite().tolist(), strict=True))
        has_flow |= {doubt.basin: True for doubt in doubts if doubt.subject == FLOW and not doubt.is_certain}
        lacks_weather = batch.cases.raw[:, 0].isnan().all(-1).any(-1).tolist()
        has_forecast, notes = inputs.lead_forcing.comes_from_file(inputs.series), []
        has_forecast = None if has_forecast is None else has_forecast.cpu()
        for basin in corrected:
            read = self.links.travel(basin)[0]
            if missing := [each for each in read if not has_flow.get(each)]:
                notes.append(_no_flow_from(missing, basin))
            rows = {each: row_of[each] for each in read if each in row_of}
            if without_weather := [
                each
                for each, row in rows.items()
                if lacks_weather[row]
                or (has_forecast is not None and (has_forecast[row_of[basin]] > has_forecast[row]).any())
            ]:
                text = (
                    f"weather is missing at {listed(without_weather)} upstream, so the forecast made there is not used"
                )
                notes.append(Note(text, basin, "upstream"))
            for doubt in doubts:
                if doubt.basin != basin and doubt.basin in sources[basin] and not doubt.is_certain:
                    text = f"the {doubt.subject} at {doubt.basin} upstream is flagged, and the forecast allows for that"
                    notes.append(Note(text, basin, "upstream"))
        return notes

    def _describe_inputs(self, batch: ForecastBatch, basin: str, row: int) -> list[str]:
        links, lead_forcing = self.links, batch.inputs.lead_forcing
        assert links is not None
        correction = links.correction(basin)
        if batch.inputs.further is None or correction is None:
            return []
        values, issue, travel = batch.inputs.further[row], int(lead_forcing.issue[0]), links.travel(basin)[1]
        signals = correction.signals(values, lead_forcing.issue, lead_forcing.lead)
        is_new = values.isfinite() & ~correction.is_within_range(values, NOTED_REACH)
        found = []
        for at, name in enumerate(links.inputs):
            if name not in travel:
                continue
            is_planned = name in links.known_ahead
            steps = slice(max(0, issue - travel[name]), issue + 1 + lead_forcing.steps_ahead * is_planned)
            if is_new[at, steps].any():
                found.append(
                    f"a value of {name} lies outside the range of the training period, so its effect is extrapolated"
                )
            if (missing := signals[at].ahead[0].isnan()).any():
                when = f" at {int(missing.sum())} of the {len(missing)} leads" * is_planned
                found.append(f"there is no value of {name}{when}, so the forecast's intervals are wider")
        return found


def _no_flow_from(gauges: list[str], basin: str) -> Note:
    return Note(
        f"there is no flow from {listed(gauges)} upstream, so the forecast's intervals are wider", basin, "upstream"
    )


def _rows_by_scenario(basins: list[str]) -> list[dict[str, int]]:
    """Return each basin's row, for each scenario. A batch lists all basins of one scenario before the next."""
    count = len(set(basins))
    return [{basins[row]: row for row in range(first, first + count)} for first in range(0, len(basins), count)]


def _with_same_weather(gauge: GaugeSignals, has_forecast: Tensor | None, upper: int, lower: int) -> GaugeSignals:
    """Mask the forecast of row `upper` from the first lead where it has climatology but `lower` has forecast weather.

    Such a forecast knows nothing of the coming rain, and would pull the one downstream toward ordinary flow.
    """
    if has_forecast is None:
        return gauge
    is_blind = (has_forecast[lower] & ~has_forecast[upper]).cummax(-1).values
    return gauge.forecasting(gauge.flow.ahead.masked_fill(is_blind, torch.nan))
