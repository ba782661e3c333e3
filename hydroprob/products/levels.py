"""For `target=level`, this module converts water levels to pseudo-discharge, and forecasts back to water levels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import datum
from hydroprob.data.levels import LevelCurve
from hydroprob.data.periods import label
from hydroprob.data.quality.evidence import POSSIBLE_OVER_HIGHEST
from hydroprob.data.targets import METRES
from hydroprob.data.tensors import RecordTensors
from hydroprob.errors import InputError
from hydroprob.model.notes import Note
from hydroprob.options import number_between
from hydroprob.products import reference

NOTED_DAYS = 60  # for so many days the notes name a datum shift
MOVED = 3.0  # an offset of so many standard deviations of the residual gets a note, however old it is
_RENAMED = {"discharge": "level", "discharge_quantile": "level_quantile"}
_ADVICE = (
    "The forecast follows the gauge as it reads now. The thresholds stay where they were, unless datum_shift moves them"
)


@dataclass(frozen=True)
class GaugeDatum:
    """Holds how the datum of each gauge in `series` has moved since the training."""

    series: RecordTensors  # its observations are the pseudo-discharge
    offset: np.ndarray  # [basin, time], m
    shifts: list[list[datum.Shift]]

    def as_levels(self, forecast: xr.Dataset, unit: str) -> xr.Dataset:
        """Return forecasts of pseudo-discharge as water levels in `unit`, above the datum at their issue times."""
        curve, result = LevelCurve.of(self.series.stats), forecast.drop_vars("past_error", errors="ignore")
        issue = np.searchsorted(self.series.time, forecast["issue_time"].values, side="right") - 1
        follows = self.series.forcing is not None or curve.exponent[0] > 1  # another model's water levels get no offset
        for name in {*_RENAMED, "raw", "simulated", reference.NAME} & set(forecast.data_vars):
            offset = self.offset if name == "simulated" else self.offset[:, issue, None, None]
            level = curve.level(forecast[name].values) + offset * (follows or name in _RENAMED)
            result[name] = forecast[name].dims, (level / METRES[unit]).astype(np.float32), {"units": unit}
        return result.rename({old: new for old, new in _RENAMED.items() if old in result}).assign_attrs(target="level")

    def climate(self, of_pseudo_discharge: xr.Dataset, unit: str, datum_shift: Any) -> xr.Dataset:
        """Return the training's climate as water levels in `unit`. Only `datum_shift` moves it and its thresholds."""
        curve, shift = LevelCurve.of(self.series.stats), self._stated_shifts(datum_shift)[:, None]
        flows = {name: each for name, each in of_pseudo_discharge.items() if "units" in each.attrs}
        levels = {name: (curve.level(each.values) + shift) / METRES[unit] for name, each in flows.items()}
        return of_pseudo_discharge.assign(
            {name: (flows[name].dims, each, {"units": unit}) for name, each in levels.items()}
        )

    def _stated_shifts(self, datum_shift: Any) -> np.ndarray:
        """Return the user's shifts [basin] in m, from one number or from numbers by id."""
        ids = self.series.ids
        stated = datum_shift if isinstance(datum_shift, dict) else dict.fromkeys(ids, datum_shift or 0)
        stated = {str(basin): number_between("datum_shift", value, -1e4, 1e4) for basin, value in stated.items()}
        if unknown := sorted(stated.keys() - set(ids)):
            raise InputError(
                f"datum_shift: there is no basin {unknown[0]}; write as in datum_shift='{{{ids[0]}: 0.5}}'"
            )
        return np.array([stated.get(basin, 0.0) for basin in ids])

    def notes(self, first: int, last: int, unit: str, datum_shift: Any = None) -> list[Note]:
        """Return notes on the datum, for the forecasts issued from the step `first` to the step `last`."""
        series, findings, stated = self.series, [], self._stated_shifts(datum_shift)
        deviations, is_empty = series.stats["level_deviation"].tolist(), (series.observed[:, last] == 0).tolist()

        def describe(metres: float) -> str:
            return f"{abs(metres) / METRES[unit]:.3g} {unit} {'higher' if metres > 0 else 'lower'}"

        for row, shifts in enumerate(self.shifts):
            if stated[row]:
                findings.append((row, f"the default thresholds are {describe(stated[row])}, as datum_shift says"))
                if abs(self.offset[row, last] - stated[row]) <= MOVED * deviations[row]:
                    continue
            seen = int((~series.observed[row].isnan()).int().argmax())
            recent = [it for it in shifts if first - series.steps(NOTED_DAYS) < it.noticed <= last and it.first > seen]
            for shift in recent:
                text = f"the gauge's datum seems to have shifted: from {label(series.time[shift.first])} it reads about"
                doubt = ", unless ice or backwater holds the water up" * (shift.size > 0)
                findings.append((row, f"{text} {describe(shift.size)} than the weather explains{doubt}. {_ADVICE}"))
            if not recent and abs(offset := self.offset[row, last]) > MOVED * deviations[row]:
                text = (
                    f"the gauge's datum seems to have shifted: it reads about {describe(offset)} than in the training"
                )
                findings.append((row, f"{text}. {_ADVICE}"))
            if first == last and is_empty[row]:
                text = "the water level is below any that the model can forecast, so the forecast may be too high"
                findings.append((row, f"{text}; the gauge's datum may have shifted"))
        return [Note(text, series.ids[row], "levels") for row, text in findings]


def as_pseudo_discharge(
    record: xr.Dataset, series: RecordTensors, simulated: np.ndarray | None
) -> tuple[xr.Dataset, RecordTensors, GaugeDatum]:
    """Return the record and its tensors with the pseudo-discharge as their flow, and the gauges' datum."""
    level = record["level"].values.astype(float) if "level" in record else np.full(series.observed.shape, np.nan)
    modelled = np.full(level.shape, np.nan) if simulated is None else simulated.astype(float)
    bias, usual, mean_flow = (series.stats[name].cpu().numpy() for name in ("level_bias", "level_deviation", "scale"))
    curve = LevelCurve.of(series.stats)
    expected = curve.level(modelled) + bias[:, None]
    highest = series.stats.flow_quantile[:, -1].cpu().numpy()
    greatest_rise = curve.level(POSSIBLE_OVER_HIGHEST * highest) - curve.foot
    offsets, shifts = np.zeros(level.shape), []
    for row in range(len(level)):
        deviation = datum.at_flows(usual[row], modelled[row] / mean_flow[row], curve.exponent[row])
        offsets[row], found = datum.follow(
            level[row], expected[row], deviation, curve.foot[row], series.step_hours, greatest_rise=greatest_rise[row]
        )
        shifts.append(found)
    flow = curve.flow(level - offsets)
    series = replace(series, observed=series.observed.new_tensor(flow))
    record = record.assign(discharge=(("basin", "time"), flow, {"units": series.unit})).assign_attrs(target="level")
    return record, series, GaugeDatum(series, offsets, shifts)
