"""This module forecasts the height and the time of flood peaks as peak-boxes, and verifies the boxes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.advice.climates import BasinClimate, basin_climates
from hydroprob.advice.peak_scores import peak_scores
from hydroprob.advice.selection import within
from hydroprob.data import units
from hydroprob.data.pairing import Pairing, Period
from hydroprob.data.targets import DISCHARGE
from hydroprob.decisions import PeakBox, PeakSettings, classic_box, find_peaks, meteorological_medians, multi_peak_boxes
from hydroprob.decisions.peak_box import PERCENTILES
from hydroprob.decisions.peak_check import highest_in_turn, nearest_peak
from hydroprob.decisions.peaks import typical_peak_hours
from hydroprob.errors import InputError, warn
from hydroprob.io.pairs import Data, read_pair
from hydroprob.options import one_of, whole_number

_LEAST_OBSERVED = 0.9  # the share of the leads that must be observed for a forecast to be checked
_CURVE_LEVELS = (np.arange(20) + 0.5) / 20  # the quantile levels that replace missing traces
_COLUMNS = [
    *("basin", "issue_time", "reference_time", "method", "box", "share", "edge_share", "peak_time"),
    *(f"{letter}{percent}" for letter in "tp" for percent in PERCENTILES),
    *("unit", "sharpness_full", "sharpness_iqr", "sharpness_unit"),
    *(
        prefix + name
        for prefix in ("", "objective_")
        for name in ("outcome", "observed_hours", "observed_flow", "peak_error", "time_error")
    ),
]
_OBSERVED_COLUMNS = ["basin", "issue_time", "lead_hours", "valid_time", "flow", "unit", "classic", "multi"]


@dataclass(frozen=True)
class Peaks:
    """The result of `peaks`, as four DataFrames.

    - `boxes` has one row per basin, issue time, method (`classic` or `multi`) and box. `t0`, `t25`, `t50`, `t75` and
      `t100` are percentiles of the peak's lead time, in hours. `p0` to `p100` are those of its flow or water level, in
      `unit`. `share` is the share of the members that have this peak.
    - `observed` has one row per observed peak within each forecast. Its columns `classic` and `multi` give each
      method's outcome: `iqr_hit` (inside an interquartile box), `hit` or `miss`.
    - `scores` has the hit rates, the sharpness and the errors of all forecasts, by basin and method.
    - `settings` has the settings that were used in each basin, in the forecasts' unit.
    """

    boxes: pd.DataFrame  # one row per basin, issue time, method and box
    observed: pd.DataFrame  # one row per observed peak within each forecast, and how each method did on it
    scores: pd.DataFrame  # hit rates, sharpness and errors over the archive
    settings: pd.DataFrame  # per basin, in the forecasts' unit
    _rivers: Mapping[str, "River"] = field(repr=False)


@dataclass(frozen=True)
class River:
    """One basin's forecasts, ready to be searched for peaks."""

    pairing: Pairing
    basin: int
    settings: PeakSettings
    variable: str | None = None  # by default the target's traces
    parameter_sets: int = 1
    sets_adjacent: bool = True
    from_issue: bool = True  # whether the last observation precedes each trace, so that the first lead can be a peak

    def traces(self) -> np.ndarray:
        """[issue, lead, member]."""
        traces = traces_or_curves(self.pairing, self.basin, self.variable)
        return meteorological_medians(traces, self.parameter_sets, sets_adjacent=self.sets_adjacent)

    def latest(self) -> np.ndarray:
        latest = self.pairing.latest(self.basin)
        return latest if self.from_issue else latest * np.nan

    def boxes(self, traces: np.ndarray, latest: float) -> dict[str, list[PeakBox]]:
        """Both methods' boxes of one forecast, `traces[lead, member]`."""
        hours, traces = self.pairing.hours, traces[:, np.isfinite(traces).any(0)]
        if (classic := classic_box(traces, hours)) is None:
            return {"classic": [], "multi": []}
        if hours[0] > 0:
            hours, traces = np.r_[0, hours], np.vstack([np.full(traces.shape[1], latest), traces])
        return {"classic": [classic], "multi": multi_peak_boxes(traces, hours, self.settings)}

    def observed_peaks(self, observed: np.ndarray, latest: float) -> np.ndarray:
        return find_peaks(np.r_[latest, observed], np.r_[0, self.pairing.hours], self.settings) - 1


def traces_or_curves(pairing: Pairing, basin: int, variable: str | None = None) -> np.ndarray:
    """The members [issue, lead, member] of `variable`; by default the traces, or else curves of equal quantiles."""
    if variable is not None:
        if variable not in pairing.forecasts:
            raise InputError(f"{pairing.source}: there is no variable {variable!r}; give one with members, or none")
        return pairing.values(basin, variable)
    traces = pairing.traces(basin)
    return pairing.distribution(basin).quantile(_CURVE_LEVELS).numpy() if traces is None else traces


def river_settings(pairing: Pairing, basin: int, climate: BasinClimate | None) -> PeakSettings:
    """Derive the peak settings from the river's climate or, if there is none, from the forecasts' own values."""
    if climate is not None:
        median, high, width = climate.quantile(0.5), climate.quantile(0.9), climate.peak_hours
        zero = median if pairing.target.signed else 0.0
    elif np.isnan(traces := traces_or_curves(pairing, basin)).all():
        return PeakSettings()
    else:
        # A few forecasts are likely to be of a flood, so their flows are read as higher quantiles of the river's.
        many = len(pairing.issues) >= 100
        median, high, highest = np.nanquantile(traces, [0.5, 0.9, 0.99] if many else [0.1, 0.5, 0.99]).tolist()
        zero = median if pairing.target.signed else 0.0
        high = max(high, zero + 0.02 * (highest - zero))
        width = typical_peak_hours(traces[..., 0].ravel(), pairing.spacing) if many else np.nan
    # Water levels are measured from the median, so that their datum does not matter.
    found = PeakSettings.for_river(median - zero, high - zero, float(width), pairing.spacing)
    return replace(found, low_flow=found.low_flow + zero, small_flow=found.small_flow + zero)


def peaks(
    forecasts: Data,
    record: Data | None = None,
    *,
    target: str | None = None,
    preset: str = "river",
    settings: Mapping[str, Any] | None = None,
    variable: str = "discharge",
    parameter_sets: int = 1,
    sets_adjacent: bool = True,
    train: Period = None,
    test: Period = None,
) -> Peaks:
    """Find the classic peak-box and the multi-peak boxes of each forecast, and return them as `Peaks`.

    A peak-box spans the times and the heights at which the members peak. The boxes are verified where `record` has
    observations. Heights are in the forecasts' unit, and times are in hours.

    - `forecasts` `(basin, issue_time, lead_time, member or quantile)` and `record` `(basin, time)` are paths,
      DataFrames or Datasets. Forecasts that have only quantiles give boxes that are too narrow in time.
    - `target` is `discharge` or `level` (water level).
    - `preset` sets what counts as a peak. `giordani` takes the constants of that paper as published, and `river` scales
      them to each river's record in the period `train`.
    - `settings` replaces any field of `decisions.PeakSettings`.
    - `variable` is the variable of `forecasts` whose members are searched for peaks.
    - `parameter_sets` is the number of parameter sets per weather member. If it is above 1, the members are first
      reduced to the median of each weather member.
    - `sets_adjacent` says that the parameter sets of one weather member follow one another. If it is false, the weather
      members of one parameter set do.
    - `train` is a first and a last date. The default is the whole record before the first forecast.
    - `test` is a first and a last date. Only forecasts with a valid time in this period are reported.
    """
    pairing = Pairing(*read_pair(forecasts, record), target)
    if one_of("preset", preset, ("river", "giordani")) == "giordani" and pairing.target is not DISCHARGE:
        raise InputError(f"preset=giordani has flows, but the forecasts are of {pairing.target.noun}; use preset=river")
    members = None if variable in (DISCHARGE.name, pairing.target.name) else variable
    if members is None and not pairing.has_traces:
        warn(
            f"{pairing.source}: has no traces, so curves of equal quantiles are used instead, and the boxes are too "
            "narrow in time; for true ones, make the forecasts with traces=50"
        )
    whole_number("parameter_sets", parameter_sets, 1)
    changes = {key: value for key, value in (settings or {}).items() if value is not None}
    for key in changes:
        one_of("settings", key, [each.name for each in fields(PeakSettings)])
    climates = basin_climates(pairing, None, train) if preset == "river" else []
    issues = np.flatnonzero(within(pairing, test, "periods.test").any(1))

    rivers, boxes, observed = {}, list[dict[str, Any]](), list[dict[str, Any]]()
    for basin, name in enumerate(pairing.basins):
        if preset == "giordani":
            own = PeakSettings().in_unit(pairing.factor(basin, "m3/s"))
        else:
            own = river_settings(pairing, basin, climates[basin])
            if climates[basin] is None and "low_flow" not in changes:
                warn(
                    f"basin {name}: with no year observed before the forecasts, their own {pairing.target.noun}s set "
                    f"what counts as a peak ({own.low_flow:.3g} {pairing.unit} or more); see periods.train and settings"
                )
        river = River(
            pairing, basin, replace(own, **changes), members, parameter_sets, sets_adjacent, preset == "river"
        )
        rivers[name] = river
        for row in _rows(river, issues):
            (boxes if "method" in row else observed).append({"basin": name, "unit": pairing.unit, **row})
    tables = pd.DataFrame(boxes, columns=_COLUMNS), pd.DataFrame(observed, columns=_OBSERVED_COLUMNS)
    if pairing.gauged and tables[0]["objective_outcome"].isna().all():
        warn(f"{pairing.source}: the record has no value for the steps of these forecasts, so no box is checked")
    used = pd.DataFrame([{"basin": name, **vars(river.settings)} for name, river in rivers.items()])
    return Peaks(*tables, peak_scores(*tables), used, rivers)


def _rows(river: River, issues: np.ndarray) -> Iterator[dict[str, Any]]:
    pairing, hours, valid = river.pairing, river.pairing.hours, river.pairing.valid
    traces, latest, flows = river.traces(), river.latest(), pairing.observed(river.basin)
    volume, volume_unit = _volume(pairing, river.basin)
    for issue in issues:
        methods, forecast = river.boxes(traces[issue], latest[issue]), np.isfinite(traces[issue]).any(1)
        observed: Any = np.where(forecast, flows[issue], np.nan)
        stamp = pairing.issues[issue]
        checked = forecast.any() and np.isfinite(observed[forecast]).mean() >= _LEAST_OBSERVED
        found = river.observed_peaks(observed, latest[issue]) if checked else np.zeros(0, int)
        for lead in found:
            row = {"issue_time": stamp, "lead_hours": hours[lead], "valid_time": valid[issue, lead]}
            for method, boxes in methods.items():
                outcomes = {box.outcome(hours[lead], observed[lead]) for box in boxes}
                row[method] = next((each for each in ("iqr_hit", "hit") if each in outcomes), "miss")
            yield row | {"flow": observed[lead]}
        for method, boxes in methods.items():
            highest = highest_in_turn(boxes, hours, observed, found if method == "multi" else found[:0])
            for number, box in enumerate(boxes):
                row = {"issue_time": stamp, "reference_time": stamp + pairing.step, "method": method, "box": number + 1}
                row |= {"share": box.share, "edge_share": box.edge_share, "sharpness_unit": volume_unit}
                row["peak_time"] = stamp + np.timedelta64(round(box.time[2] * 3600), "s")
                row["sharpness_full"], row["sharpness_iqr"] = (area * volume for area in box.sharpness)
                for percent, time, height in zip(PERCENTILES, box.time, box.height, strict=True):
                    row |= {f"t{percent}": time, f"p{percent}": height}
                if checked and len(found):
                    lead = found[nearest_peak(box, hours[found], observed[found], river.settings)]
                    row |= _check("", box, hours[lead], observed[lead])
                elif checked:
                    row["outcome"] = "miss" if method == "multi" else None
                if checked and (lead := highest[number]) >= 0:
                    row |= _check("objective_", box, hours[lead], observed[lead])
                yield row


def _check(prefix: str, box: PeakBox, hours: float, flow: float) -> dict[str, Any]:
    check = {"outcome": box.outcome(hours, flow), "observed_hours": hours, "observed_flow": flow}
    check |= {"peak_error": box.height[2] - flow, "time_error": box.time[2] - hours}
    return {prefix + name: value for name, value in check.items()}


def _volume(pairing: Pairing, basin: int) -> tuple[float, str]:
    """Return the factor and the unit that turn flow times hours into mm, as in the paper, or without an area into m3.

    A water level times hours is not converted.
    """
    if pairing.target.signed:
        return 1.0, f"{pairing.unit} h"
    if units.is_volume(pairing.unit) and (pairing.record is None or pairing.record["area"][basin].isnull()):
        return pairing.factor(basin, pairing.unit, "m3/h"), "m3"
    return pairing.factor(basin, pairing.unit, "mm/h"), "mm"
