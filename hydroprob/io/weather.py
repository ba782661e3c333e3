"""`read_weather`: forecasts of precipitation and temperature, at the model's step."""

from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import records, steps, units
from hydroprob.errors import InputError, warn
from hydroprob.io import forecasts, grids, runs
from hydroprob.io.options import Options, few_warnings
from hydroprob.io.series import unit_of

_AMOUNTS = ("precipitation", "pet")
# Packing and interpolation let an accumulated amount fall by about this much.
_NOISE_MM = 0.1


def read_weather(path: Any, **options: Any) -> xr.Dataset:
    """Read weather forecasts as `precipitation` and `pet` in mm/d and `temperature` in degC, as far as the files go.

    The dimensions are `(basin, issue_time, lead_time, member)`, at `step_hours`, which is a day unless given. The
    other options are the `weather.` keys.
    """
    settings = Options.of("weather", options)
    if _is_ready(path, settings):
        return forecasts.chosen_basins(path, settings)
    with few_warnings():
        found = [
            _labelled(run[name], run.attrs["source"], settings)
            for run in forecasts.read_runs(path, grids.WEATHER, settings)
            for name in run.data_vars
        ]
        is_accumulated = _is_accumulated(found, settings)
        pieces = [piece for each in found for piece in _at_step(each, is_accumulated, settings)]
    if not pieces:
        raise InputError(
            f"{found[0].attrs['source']}: no leads cover a step of {steps.in_words(settings.step_hours or 24)}; "
            "check weather.stamps, weather.window_hours and weather.day_start_hour"
        )
    weather = forecasts.finish(_latest_runs(pieces), path, settings)
    if "temperature" not in weather and {"temperature_min", "temperature_max"} <= set(weather):
        weather["temperature"] = ((weather["temperature_min"] + weather["temperature_max"]) / 2).assign_attrs(
            units="degC"
        )
    weather = weather.drop_vars(["temperature_min", "temperature_max"], errors="ignore")
    return _with_all_members(weather).assign_attrs(step_hours=float(settings.step_hours or 24))


def _is_ready(data: Any, options: Options) -> bool:
    return (
        forecasts.is_in_our_form(data, records.WEATHER, options)
        and options.step_hours in (None, data.attrs["step_hours"])
        and all(
            data[name].attrs["units"] == ("mm/d" if name in _AMOUNTS else "degC")
            for name in records.WEATHER
            if name in data
        )
    )


def _with_all_members(weather: xr.Dataset) -> xr.Dataset:
    """A variable that has a single forecast serves every member of the others."""
    filled = {name: np.flatnonzero(each.notnull().any(runs.AXES)) for name, each in weather.items()}
    members = max(filled.values(), key=len)
    if len(members) < 2:
        return weather
    singles = {name: weather[name].values[..., own] for name, own in filled.items() if len(own) == 1}
    weather = weather.isel(member=members) if len(members) < weather.sizes["member"] else weather
    for name, values in singles.items():
        weather[name] = weather[name].copy(data=np.repeat(values, len(members), axis=-1))
    return weather


def _labelled(variable: xr.DataArray, source: str, options: Options) -> xr.DataArray:
    unit = unit_of(str(variable.name), variable.attrs["units"], variable.attrs["column"], options, source)
    variable = variable.assign_attrs(units=unit, source=source)
    return variable.isel(lead_time=variable["lead_time"].values >= runs.ZERO).dropna("lead_time", how="all")


def _depth(amount: xr.DataArray) -> units.Unit:
    return units.depth_unit(
        amount.attrs["units"], f"{amount.attrs['source']}, {amount.name} (weather.units.{amount.name})"
    )


def _is_accumulated(found: list[xr.DataArray], options: Options) -> bool:
    """Whether amounts that do not say so are summed since the issue. Such amounts never fall; others often do."""
    if options.accumulated is not None:
        return options.accumulated
    amounts = [each for each in found if each.name in _AMOUNTS and not _depth(each).seconds]
    amounts = [each for each in amounts if not each.attrs.get("declared") and each.attrs["statistic"] != "accumulated"]
    amounts = [each for each in amounts if each.name == "precipitation"] or amounts
    rises = falls = level = 0
    for each in amounts:
        depth = each.values * _depth(each).size
        change = np.diff(depth, axis=2)[depth[:, :, :-1] > _NOISE_MM]
        rises, falls = rises + (change > _NOISE_MM).sum(), falls + (change < -_NOISE_MM).sum()
        level += (np.abs(change) <= _NOISE_MM).sum()
    if falls > 0.25 * rises or rises + falls + level == 0 or (falls and rises < 12):
        return False
    if falls <= 0.002 * rises and (rises >= 12 or amounts[0].attrs["column"] == "tp"):
        return True
    raise InputError(
        f"{amounts[0].attrs['source']}: is {amounts[0].attrs['column']!r} the amount in each step, or the sum since "
        "the forecast began? Give weather.accumulated=false or true"
    )


def _intervals(
    variable: xr.DataArray, is_accumulated: bool, options: Options
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means in our units, with the leads last, and the hours at which their intervals start and end."""
    name, about = str(variable.name).split("_")[0], variable.attrs
    ends = variable["lead_time"].values / steps.HOUR
    values = np.moveaxis(variable.values, 2, -1).astype(float)
    spacings = np.diff(ends)
    lengths = np.concatenate([[min(ends[0], *spacings[:1], *([] if len(spacings) else [24]))], spacings])
    unit = about["units"]
    summed = name in _AMOUNTS and not _depth(variable).seconds
    if name in _AMOUNTS and (
        about["statistic"] == "accumulated" or (is_accumulated and (summed or options.accumulated))
    ):
        if not summed:
            raise InputError(
                f"{about['source']}: a sum since the issue cannot be in {unit}; give weather.units.{name}=mm"
            )
        totals = np.where(np.isnan(values), np.nan, np.fmax.accumulate(np.maximum(values, 0), axis=-1))
        values, lengths = np.diff(totals, prepend=0), np.diff(ends, prepend=0)
    elif about["statistic"] == "instant" and not summed:
        if (spacings != (options.step_hours or 24)).any():
            values = (values + np.concatenate([values[..., :1], values[..., :-1]], axis=-1)) / 2
        elif name == "temperature" and lengths[-1] == 24:
            warn(f"{about['source']}: it has one temperature a day, which stands for the mean of the day before it")
    elif about.get("window_hours"):
        lengths = np.full(len(ends), about["window_hours"])
    elif (np.diff(spacings) < 0).any():  # Steps may lengthen with the lead. If they shorten again, one is missing.
        lengths = np.minimum(lengths, np.minimum.accumulate(lengths[::-1])[::-1])
    kept = (lengths > 0) & (ends > 0)
    values, ends, lengths = values[..., kept], ends[kept], lengths[kept]
    if summed:
        values, unit = values * _depth(variable).size * 24 / lengths, "mm/d"
    values = records.physical_weather(name, values, unit, float(lengths.min(initial=24)), about["source"], "weather")[0]
    return values, ends - lengths, ends


def _at_step(variable: xr.DataArray, is_accumulated: bool, options: Options) -> list[xr.Dataset]:
    """Means over the record's steps. A forecast begins with the first step that starts at or after its issue."""
    if not variable.size:
        return []
    values, starts, ends = _intervals(variable, is_accumulated, options)
    step_hours, source = options.step_hours or 24, variable.attrs["source"]
    step, references = steps.duration(step_hours), variable["issue_time"].values
    if len(ends) > 1 and (starts[1:] < ends[:-1] - 1e-6).any():
        raise InputError(f"{source}: the steps of {variable.name} overlap; check weather.window_hours")
    if (longest := (ends - starts).max(initial=0)) > step_hours and variable.name == "precipitation":
        warn(f"{source}: precipitation over {steps.in_words(longest)} is spread evenly over the shorter steps")
    waits = (np.datetime64(0, "ns") + steps.duration(options.day_start_hour) - references) % step
    pieces = []
    for wait in np.unique(waits) if len(ends) else ():
        chosen = waits == wait
        if (ends - starts == step_hours).all() and (len(ends) == 1 or variable.attrs.get("on_record_steps")):
            means, leads, wait = values[:, chosen], np.array([steps.duration(each) for each in ends]), runs.ZERO
        else:
            count = int((ends[-1] - wait / steps.HOUR) / step_hours + 1e-6)
            runs.check_size({"lead_time": count, "rest": values[..., 0].size}, source)
            leads = np.arange(1, count + 1) * step
            means = _means(values[:, chosen], starts, ends, wait / steps.HOUR + np.arange(count + 1) * step_hours)
        if np.isfinite(means).any():
            coords = {"basin": variable["basin"], "issue_time": references[chosen] + wait - step, "lead_time": leads}
            unit = "mm/d" if variable.name in _AMOUNTS else "degC"
            data = (variable.dims, np.moveaxis(means, -1, 2).astype(np.float32, order="C"), {"units": unit})
            attrs = {"source": source, "wait": wait}
            pieces.append(xr.Dataset({variable.name: data}, coords | {"member": variable["member"]}, attrs))
    return pieces


def _means(values: np.ndarray, starts: np.ndarray, ends: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Means between `edges` of values that hold from `starts` to `ends`; NaN where they leave any time uncovered."""
    last = np.minimum(np.searchsorted(ends, edges), len(ends) - 1)
    into = np.clip(edges - starts[last], 0, (ends - starts)[last])

    def integral(rates: np.ndarray) -> np.ndarray:
        whole = np.cumsum(rates * (ends - starts), axis=-1)
        before = np.concatenate([np.zeros_like(whole[..., :1]), whole], axis=-1)
        return np.diff(before[..., last] + rates[..., last] * into, axis=-1)

    known = np.isfinite(values)
    is_covered = integral(known.astype(float)) > np.diff(edges) - 1e-6
    return np.where(is_covered, integral(np.where(known, values, 0)) / np.diff(edges), np.nan)


def _latest_runs(pieces: list[xr.Dataset]) -> list[xr.Dataset]:
    """Of several runs a day, keep the last one before each step."""
    latest: dict[Any, Any] = {}
    for piece in pieces:
        for time in piece["issue_time"].values:
            latest[time] = min(latest.get(time, piece.attrs["wait"]), piece.attrs["wait"])
    kept = []
    for piece in pieces:
        wait = piece.attrs.pop("wait")
        if any(chosen := [latest[time] == wait for time in piece["issue_time"].values]):
            kept.append(piece.isel(issue_time=chosen))
    return kept
