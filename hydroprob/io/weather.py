"""`read_weather` reads weather forecasts and converts them to the model's time step."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from hydroprob import budgets
from hydroprob.data import records, steps
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import archives, candidates, forecasts, intervals, names, runs, sources
from hydroprob.io.candidates import EXTREMES, PARTS, WEATHER_ROLES
from hydroprob.io.intervals import AMOUNTS
from hydroprob.io.options import Options, few_warnings
from hydroprob.io.writers import ORIGINS


def read_weather(path: Any, **options: Any) -> xr.Dataset:
    """Read weather forecasts, and average them to the model's time step.

    `path` is a file, a folder, a DataFrame, a Dataset or a list of these.

    The `options` are the `weather.` keys of the commands, which `conf/weather/file.yaml` lists, and `step_hours`. The
    most common are:

    - `step_hours`: the time step of the result, by default 24.
    - `day_start_hour`: the hour (UTC) at which the days of the record begin.
    - `basins`: the ids of the basins to read. By default all are read.
    - `outline`: the catchment outlines over which a grid is averaged.
    - `columns`, `units`: the name and the unit of a variable, as in `units={"temperature": "K"}`.
    - `accumulated`: `True` if precipitation is summed from the start of the forecast, or the number of hours after
      which the sum restarts.
    - `perfect`: `True` to mark the forecasts as exactly what will happen.

    Returns a Dataset on `(basin, issue_time, lead_time, member)`, with times as in `read_forecasts`. It has
    `precipitation` and `pet` in mm/d and `temperature` in degC, or those of them that the source provides. A forecast
    begins with the first time step that starts at or after its reference time. If several forecast runs begin with the
    same step, the latest is kept.
    """
    settings = Options.of("weather", options)
    declared = {"perfect": 1} if settings.perfect else {}
    if _is_ready(path, settings):
        chosen = forecasts.chosen_basins(path, settings)
        return chosen.assign_attrs(declared) if declared else chosen
    with few_warnings(), archives.unpacking() as unpacked:
        pieces, judge = [], intervals.TotalsJudge(settings)
        for batch in _batches(forecasts.read_runs(path, WEATHER_ROLES, settings, unpacked), settings):
            judge.weigh(batch)
            pieces += [piece for each in batch for piece in _at_step(each, judge, settings)]
        if not pieces:
            raise InputError(
                f"{sources.name_of(path)}: no leads cover a step of {steps.in_words(settings.step_hours or 24)}; "
                "check that the file has values, and then weather.stamps, weather.window_hours and "
                "weather.day_start_hour"
            )
        weather = _combined(_with_all_members(forecasts.finish(_latest_runs(pieces), path, settings)))
    return weather.assign_attrs(declared, step_hours=float(settings.step_hours or 24))


def _batches(found: Iterable[xr.Dataset], options: Options) -> Iterator[list[xr.DataArray]]:
    """Yield the variables of the runs in batches: large enough to detect running totals, small enough for memory."""
    batch: list[xr.DataArray] = []
    size = 0
    for run in found:
        batch += [_labelled(run[name], run.attrs, options) for name in run.data_vars]
        if (size := size + sum(each.size for each in run.values())) > budgets.WEATHER_RUN_VALUES:
            yield batch
            batch, size = [], 0
    yield batch


def _combined(weather: xr.Dataset) -> xr.Dataset:
    """Add snowfall to rain. If there is no mean temperature, use the mean of the minimum and the maximum."""
    for name in (name for name in PARTS if name in weather and "precipitation" in weather):
        rain, other = weather["precipitation"], weather[name]
        if names.is_rain(rain.attrs["column"]):
            total = rain.copy(data=rain.values + other.values)
            weather["precipitation"] = total.assign_attrs(column=f"{rain.attrs['column']} + {other.attrs['column']}")
    if "temperature" not in weather and set(EXTREMES) <= set(weather):
        low, high = (weather[name] for name in EXTREMES)
        column = f"mean of {low.attrs['column']} and {high.attrs['column']}"
        weather["temperature"] = low.copy(data=(low.values + high.values) / 2).assign_attrs(column=column)
    weather = weather.drop_vars([*EXTREMES, *PARTS], errors="ignore")
    if not weather.data_vars:
        raise InputError(
            f"{weather.attrs['source']}: it has neither precipitation nor a mean temperature; name them with "
            "weather.columns.precipitation and weather.columns.temperature"
        )
    return weather


def _is_ready(data: Any, options: Options) -> bool:
    return (
        forecasts.is_in_our_form(data, records.WEATHER, options)
        and options.step_hours in (None, data.attrs["step_hours"])
        and all(
            data[name].attrs["units"] == ("mm/d" if name in AMOUNTS else "degC")
            for name in records.WEATHER
            if name in data
        )
    )


def _with_all_members(weather: xr.Dataset) -> xr.Dataset:
    """Repeat a variable that has only one member, so that it has as many members as the other variables."""
    filled = {name: np.flatnonzero(each.notnull().any(runs.AXES)) for name, each in weather.items()}
    members = max(filled.values(), key=len)
    if len(members) < 2:
        return weather
    singles = {name: weather[name].values[..., own] for name, own in filled.items() if len(own) == 1}
    weather = weather.isel(member=members) if len(members) < weather.sizes["member"] else weather
    for name, values in singles.items():
        weather[name] = weather[name].copy(data=np.repeat(values, len(members), axis=-1))
    return weather


def _labelled(variable: xr.DataArray, about: dict, options: Options) -> xr.DataArray:
    said, column = variable.attrs["units"], variable.attrs["column"]
    unit, origin = candidates.unit_of(str(variable.name), said, column, options, about["source"])
    variable = variable.assign_attrs(units=unit, column_units=unit, units_from=origin or variable.attrs["units_from"])
    variable = variable.assign_attrs({key: about.get(key, "") for key in ("source", "format", "time_zone")})
    return variable.isel(lead_time=variable["lead_time"].values >= runs.ZERO).dropna("lead_time", how="all")


def _at_step(variable: xr.DataArray, judge: intervals.TotalsJudge, options: Options) -> list[xr.Dataset]:
    """Average a variable to the record's time steps, from the first that starts at or after the reference time."""
    if not variable.size or not intervals.is_wanted(variable):
        return []
    values, starts, ends = intervals.of(variable, judge, options)
    step_hours, source = options.step_hours or 24, variable.attrs["source"]
    step, references = steps.duration(step_hours), variable["issue_time"].values
    if len(ends) > 1 and (starts[1:] < ends[:-1] - 1e-6).any():
        raise InputError(f"{source}: the steps of {variable.name} overlap; check weather.window_hours")
    if (longest := (ends - starts).max(initial=0)) > step_hours and variable.name == "precipitation":
        warn(f"{source}: precipitation over {steps.in_words(longest)} is spread evenly over the shorter steps")
    waits = (np.datetime64(0, "ns") + steps.duration(options.day_start_hour) - references) % step
    about = {key: variable.attrs[key] for key in ORIGINS}
    pieces = []
    for wait in np.unique(waits) if len(ends) else ():
        chosen = waits == wait
        if (ends - starts == step_hours).all() and (len(ends) == 1 or variable.attrs.get("on_record_steps")):
            means, leads, wait = values[:, chosen], np.array([steps.duration(each) for each in ends]), runs.ZERO
        else:
            count = int((ends[-1] - wait / HOUR) / step_hours + 1e-6)
            runs.check_size({"lead_time": count, "rest": values[..., 0].size}, source)
            leads = np.arange(1, count + 1) * step
            means = _means(values[:, chosen], starts, ends, wait / HOUR + np.arange(count + 1) * step_hours)
        if np.isfinite(means).any():
            coords = {"basin": variable["basin"], "issue_time": references[chosen] + wait - step, "lead_time": leads}
            unit = "mm/d" if variable.name in AMOUNTS else "degC"
            data = (variable.dims, np.moveaxis(means, -1, 2).astype(np.float32, order="C"), about | {"units": unit})
            attrs = {key: variable.attrs[key] for key in ("source", "format", "time_zone")} | {"wait": wait}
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
    """Of several forecast runs that begin with the same time step, keep the latest."""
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
