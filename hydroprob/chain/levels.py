"""Forecasting with `target=level`: the gauge's levels as the chain's stand-in flow, and its forecasts as levels."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from torch import Tensor

from hydroprob.chain import notes, reference
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.screening import Screened
from hydroprob.data import datum
from hydroprob.data.levels import LevelCurve
from hydroprob.data.periods import label
from hydroprob.data.targets import METRES
from hydroprob.data.tensors import RecordTensors

NOTED_DAYS = 60  # for so long a shift is named
MOVED = 3.0  # an offset of so many of the residual's deviations is named, whenever it came about
_RENAMED = {"discharge": "level", "discharge_quantile": "level_quantile"}
_CHECK = "The forecast follows the gauge as it reads now. Check that the warning levels still hold"


@dataclass(frozen=True)
class GaugeDatum:
    """How the gauges of `series` have moved since the training."""

    series: RecordTensors  # its observations are the stand-in flow
    offset: np.ndarray  # [basin, time], m
    shifts: list[list[datum.Shift]]

    def as_levels(self, forecast: xr.Dataset, unit: str) -> xr.Dataset:
        """Forecasts of the stand-in, in the series' unit, as levels in `unit` above the datum of their issue times."""
        curve, result = LevelCurve.of(self.series.stats), forecast.drop_vars("past_error", errors="ignore")
        issue = np.searchsorted(self.series.time, forecast["issue_time"].values, side="right") - 1
        follows = self.series.forcing is not None or curve.exponent[0] > 1  # another model's levels stay its own
        for name in {*_RENAMED, "raw", "simulated", reference.NAME} & set(forecast.data_vars):
            offset = self.offset if name == "simulated" else self.offset[:, issue, None, None]
            level = curve.level(forecast[name].values) + offset * (follows or name in _RENAMED)
            result[name] = forecast[name].dims, (level / METRES[unit]).astype(np.float32), {"units": unit}
        return result.rename({old: new for old, new in _RENAMED.items() if old in result}).assign_attrs(target="level")

    def climate(self, of_stand_in: xr.Dataset, unit: str, issue: int) -> xr.Dataset:
        """The training's climate as levels in `unit`, above the datum at the step `issue`."""
        curve, offset = LevelCurve.of(self.series.stats), self.offset[:, issue, None]
        flows = {name: each for name, each in of_stand_in.items() if "units" in each.attrs}
        moved = {name: (curve.level(each.values) + offset) / METRES[unit] for name, each in flows.items()}
        return of_stand_in.assign({name: (flows[name].dims, each, {"units": unit}) for name, each in moved.items()})

    def notes(self, first: int, last: int, unit: str) -> list[str]:
        """Of the forecasts that are issued from the step `first` to the step `last`."""
        series, findings = self.series, []
        deviations, empty = series.stats["level_deviation"].tolist(), (series.observed[:, last] == 0).tolist()

        def moved(metres: float) -> str:
            return f"{abs(metres) / METRES[unit]:.3g} {unit} {'higher' if metres > 0 else 'lower'}"

        for basin, shifts in enumerate(self.shifts):
            seen = int((~series.observed[basin].isnan()).int().argmax())
            recent = [it for it in shifts if first - series.steps(NOTED_DAYS) < it.noticed <= last and it.first > seen]
            for shift in recent:
                when = label(series.time[shift.first])
                text = f"the gauge's datum seems to have shifted: from {when} it reads about {moved(shift.size)}"
                findings.append((basin, f"{text} than the weather explains. {_CHECK}"))
            if not recent and abs(offset := self.offset[basin, last]) > MOVED * deviations[basin]:
                text = f"the gauge's datum seems to have shifted: it reads about {moved(offset)} than in the training"
                findings.append((basin, f"{text}. {_CHECK}"))
            if first == last and empty[basin]:
                text = "the level is below any that the model can forecast, so the forecast may be too high"
                findings.append((basin, f"{text}; the gauge's datum may have shifted"))
        return notes.by_basin(series.ids, findings)


def gauged(
    checkpoint: Checkpoint, screened: Screened, start: tuple[int, Tensor] | None = None
) -> tuple[Screened, GaugeDatum | None]:
    """For `target=level`, the record with the stand-in of its levels as the observed flow."""
    if not checkpoint.forecasts_level:
        return screened, None
    series, record, hydrology = screened.series, screened.given, checkpoint.chain.hydrology
    level = record["level"].values.astype(float) if "level" in record else np.full(series.observed.shape, np.nan)
    modelled = np.full(level.shape, np.nan)
    for basins in series.pieces(hydrology.values_per_step()):
        some = series.of_basins(basins)
        if (simulated := hydrology.run(some, start and (start[0], start[1][basins])).simulated) is not None:
            modelled[basins] = simulated.cpu().numpy()
    bias, usual, mean_flow = (series.stats[name].cpu().numpy() for name in ("level_bias", "level_deviation", "scale"))
    curve = LevelCurve.of(series.stats)
    deviations = map(datum.at_flows, usual, modelled / mean_flow[:, None], curve.exponent)
    by_basin = zip(level, curve.level(modelled) + bias[:, None], deviations, curve.foot, strict=True)
    offsets, shifts = zip(*(datum.follow(*each, series.step_hours) for each in by_basin), strict=True)
    flow = curve.flow(level - np.array(offsets))
    series = replace(series, observed=series.observed.new_tensor(flow))
    record = record.assign(discharge=(("basin", "time"), flow, {"units": series.unit})).assign_attrs(target="level")
    return replace(screened, given=record, series=series), GaugeDatum(series, np.array(offsets), list(shifts))
