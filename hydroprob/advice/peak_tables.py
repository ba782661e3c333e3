"""How high and when? Peak-boxes for every forecast of an archive, and how well they did."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.advice.archive import Archive, Period
from hydroprob.advice.peak_scores import peak_scores
from hydroprob.data import units
from hydroprob.decisions import PeakBox, PeakSettings, classic_box, find_peaks, meteorological_medians, multi_peak_boxes
from hydroprob.decisions.peak_box import PERCENTILES
from hydroprob.decisions.peak_check import highest_in_turn, nearest_peak
from hydroprob.decisions.peaks import typical_peak_hours
from hydroprob.errors import InputError, warn
from hydroprob.options import one_of, whole_number

_LEAST_OBSERVED = 0.9  # the share of the leads that must be observed for a forecast to be checked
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
    """Tidy tables. `t0` to `t100` are lead times in hours, and `p0` to `p100` flows."""

    boxes: pd.DataFrame  # one row per basin, issue time, method and box
    observed: pd.DataFrame  # one row per observed peak within each forecast, and how each method did on it
    scores: pd.DataFrame  # hit rates, sharpness and errors over the archive
    settings: pd.DataFrame  # per basin, in the forecasts' unit
    _rivers: Mapping[str, "River"] = field(repr=False)


@dataclass(frozen=True)
class River:
    """One basin's forecasts, ready to be searched for peaks."""

    archive: Archive
    basin: int
    settings: PeakSettings
    variable: str = "discharge"
    parameter_sets: int = 1
    sets_adjacent: bool = True
    from_issue: bool = True  # whether the last observation precedes each trace, so that the first lead can be a peak

    def traces(self) -> np.ndarray:
        traces = self.archive.traces(self.basin, self.variable)
        if traces is None:
            raise InputError(
                f"{self.archive.source}: peaks need traces that are coherent over the leads, but there is no variable "
                f"{self.variable!r}; quantiles will not do, so give the members"
            )
        return meteorological_medians(traces, self.parameter_sets, sets_adjacent=self.sets_adjacent)

    def latest(self) -> np.ndarray:
        latest = self.archive.observed(self.basin, self.archive.issues)
        return latest if self.from_issue else latest * np.nan

    def boxes(self, traces: np.ndarray, latest: float) -> dict[str, list[PeakBox]]:
        """Both methods' boxes of one forecast, `traces[lead, member]`."""
        hours, traces = self.archive.hours, traces[:, np.isfinite(traces).any(0)]
        if (classic := classic_box(traces, hours)) is None:
            return {"classic": [], "multi": []}
        if hours[0] > 0:
            hours, traces = np.r_[0, hours], np.vstack([np.full(traces.shape[1], latest), traces])
        return {"classic": [classic], "multi": multi_peak_boxes(traces, hours, self.settings)}

    def observed_peaks(self, observed: np.ndarray, latest: float) -> np.ndarray:
        return find_peaks(np.r_[latest, observed], np.r_[0, self.archive.hours], self.settings) - 1


def river_settings(archive: Archive, basin: int, climate: xr.Dataset | None) -> PeakSettings:
    """Settings from the flow climate. Without one, the forecasts' own flows stand in for it."""
    if (own := archive.climate_of(climate, basin)) is not None:
        median, high = np.interp([0.5, 0.9], own["probability"], own["flow_quantile"]).tolist()
        return PeakSettings.for_river(median, high, float(own.get("peak_hours", np.nan)), archive.spacing)
    traces = archive.traces(basin)
    if traces is None or np.isnan(traces).all():
        return PeakSettings()
    # A few forecasts are likely to be of a flood, so their flows are read as higher quantiles of the river's.
    levels = [0.5, 0.9] if len(archive.issues) >= 100 else [0.1, 0.5]
    median, high = np.nanquantile(traces, levels).tolist()
    high = max(high, 0.02 * float(np.nanquantile(traces, 0.99)))
    width = typical_peak_hours(traces[..., 0].ravel(), archive.spacing) if len(archive.issues) >= 100 else np.nan
    return PeakSettings.for_river(median, high, width, archive.spacing)


def peaks(
    forecasts: xr.Dataset,
    record: xr.Dataset | None = None,
    *,
    preset: str = "river",
    settings: Mapping[str, Any] | None = None,
    variable: str = "discharge",
    parameter_sets: int = 1,
    sets_adjacent: bool = True,
    train: Period = None,
    test: Period = None,
) -> Peaks:
    """The classic and the multi-peak boxes of each forecast, checked against `record` where it has the flow.

    The preset `river` scales the paper's constants to the record's period `train`, by default all before the first
    forecast; `giordani` takes them as printed. `settings` replaces any field of `decisions.PeakSettings`. With
    `parameter_sets`, the members of `variable` are first reduced to their meteorological medians.
    """
    archive = Archive(forecasts, record)
    one_of("preset", preset, ("river", "giordani"))
    whole_number("parameter_sets", parameter_sets, 1)
    changes = {key: value for key, value in (settings or {}).items() if value is not None}
    for key in changes:
        one_of("settings", key, [each.name for each in fields(PeakSettings)])
    climate = archive.climate(train) if preset == "river" else None
    issues = np.flatnonzero(archive.within(test, "periods.test").any(1))

    rivers, boxes, observed = {}, list[dict[str, Any]](), list[dict[str, Any]]()
    for basin, name in enumerate(archive.basins):
        if preset == "giordani":
            own = PeakSettings().in_unit(archive.factor(basin, "m3/s"))
        else:
            own = river_settings(archive, basin, climate)
            if archive.climate_of(climate, basin) is None and "low_flow" not in changes:
                warn(
                    f"basin {name}: with no year of flow from before the forecasts, their own flows set what counts "
                    f"as a peak ({own.low_flow:.3g} {archive.unit} or more); see periods.train, preset and settings"
                )
        river = River(
            archive, basin, replace(own, **changes), variable, parameter_sets, sets_adjacent, preset == "river"
        )
        rivers[name] = river
        for row in _rows(river, issues):
            (boxes if "method" in row else observed).append({"basin": name, "unit": archive.unit, **row})
    tables = pd.DataFrame(boxes, columns=_COLUMNS), pd.DataFrame(observed, columns=_OBSERVED_COLUMNS)
    if archive.gauged and tables[0]["objective_outcome"].isna().all():
        warn(f"{archive.source}: the record has no flow for the steps of these forecasts, so no box is checked")
    used = pd.DataFrame([{"basin": name, **vars(river.settings)} for name, river in rivers.items()])
    return Peaks(*tables, peak_scores(*tables), used, rivers)


def _rows(river: River, issues: np.ndarray) -> Iterator[dict[str, Any]]:
    archive, hours, valid = river.archive, river.archive.hours, river.archive.valid
    traces, latest, flows = river.traces(), river.latest(), archive.observed(river.basin, valid)
    volume, volume_unit = _volume(archive, river.basin)
    for issue in issues:
        methods, forecast = river.boxes(traces[issue], latest[issue]), np.isfinite(traces[issue]).any(1)
        observed: Any = np.where(forecast, flows[issue], np.nan)
        stamp = archive.issues[issue]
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
                row = {"issue_time": stamp, "reference_time": stamp + archive.step, "method": method, "box": number + 1}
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


def _volume(archive: Archive, basin: int) -> tuple[float, str]:
    """What turns flow times hours into the paper's millimetres; without the catchment's area, into cubic metres."""
    if units.is_volume(archive.unit) and (archive.record is None or archive.record["area"][basin].isnull()):
        return archive.factor(basin, archive.unit, "m3/h"), "m3"
    return archive.factor(basin, archive.unit, "mm/h"), "mm"
