"""This module brings a record to its standard form: `(basin, time)`, a regular time axis, and known units."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.data import limits, steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn

WEATHER = ("precipitation", "temperature", "pet")
FLOWS = ("discharge", "simulated")
SERIES = (*WEATHER, *FLOWS)
_COLDEST, _HOTTEST = -90.0, 62.0
_WETTEST_STEP_MM = 2000.0
_EXAMPLE_UNITS = {"temperature": "degC", "discharge": "m3/s", "simulated": "m3/s", "level": "m"}


def source_of(record: xr.Dataset) -> str:
    """Return the name of the record's source, for messages."""
    return str(record.attrs.get("source", "the record"))


def has(record: xr.Dataset, name: str) -> bool:
    """Whether the record has any value of the variable `name`."""
    return name in record and bool(record[name].notnull().any())


def require(record: xr.Dataset, names: Iterable[str], purpose: str) -> None:
    """Raise unless the record has values for each of `names`. `purpose` is a noun for the message, like "training"."""
    for name in names:
        if name in ("area", "latitude"):
            if name not in record or record[name].isnull().any():
                key = "area_km2" if name == "area" else name
                raise InputError(f"{source_of(record)}: {purpose} needs the catchment's {name}; give data.{key}=...")
        elif name not in record:
            unused = record.attrs.get("unused_columns")
            also = " and its unit with data.units.level=..." if name == "level" else ""
            raise InputError(
                f"{source_of(record)}: {purpose} needs {name}, but no column was recognised as that"
                f"{f' (unused: {unused})' if unused else ''}; add one, or name it with data.columns.{name}=...{also}"
            )
        elif record[name].isnull().all():
            raise InputError(f"{source_of(record)}: {purpose} needs {name}, but all its values are missing")


def standardise(record: xr.Dataset) -> xr.Dataset:
    """Bring a Dataset with the names of a record, and `units` on each series, to the form that `read_record` gives."""
    if not isinstance(record, xr.Dataset):
        raise InputError(f"a record is an xarray.Dataset, not a {type(record).__name__}; see hydroprob.read_record")
    source = source_of(record)
    record = _on_regular_axis(_with_basins(record, source), source)
    for name in ("area", "latitude"):
        record[name] = _per_basin(record, name, source)
    for name in SERIES:
        if name in record:
            record[name] = _series(record, name, source)
    if "level" in record.data_vars and "time" in record["level"].dims:
        record["level"] = _series(record, "level", source)
    if "downstream" in record.variables:
        record = record.drop_vars("downstream").assign(downstream=_downstream(record, source))
    return record


def _with_basins(record: xr.Dataset, source: str) -> xr.Dataset:
    if "basin" not in record.dims:
        scalars = [name for name in ("area", "latitude") if name in record.coords]
        record = record.reset_coords(scalars).expand_dims("basin")
    if "basin" not in record.coords:
        record = record.assign_coords(basin=np.arange(record.sizes["basin"]) + 1)
    limits.check("basins", record.sizes["basin"], source, "choose some with data.basins=[...]")
    ids = pd.Index(record["basin"].values.astype(str))
    if ids.has_duplicates:
        raise InputError(f"{source}: basin {ids[ids.duplicated()][0]} occurs twice; give each basin its own id")
    return record.assign_coords(basin=ids.to_numpy(str))


def _on_regular_axis(record: xr.Dataset, source: str) -> xr.Dataset:
    index = record.indexes.get("time") if "time" in record.dims else None
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"{source}: a record needs a dimension `time` with dates of the ordinary calendar")
    stamps = (index.tz_convert(None) if index.tz else index).to_numpy("datetime64[ns]")
    axis, step_hours = steps.regular_axis(stamps, source, record.attrs.get("step_hours") or 24)
    limits.check("values in memory", len(axis) * record.sizes["basin"], source, "choose some data.basins=[...]")
    record = record.assign_coords(time=stamps)
    if index.has_duplicates:
        raise InputError(f"{source}: {label(stamps[index.duplicated()][0])} occurs twice; keep one value per time")
    if not np.array_equal(stamps, axis):
        record = record.reindex(time=axis)
    return record.assign_attrs(source=source, format=record.attrs.get("format", "Dataset"), step_hours=step_hours)


def _per_basin(record: xr.Dataset, name: str, source: str) -> xr.Variable:
    given = record.variables.get(name, xr.Variable((), np.nan))
    if not set(given.dims) <= {"basin"} or given.dtype.kind not in "fiu":
        raise InputError(f"{source}: {name} must be one number per basin")
    values = np.broadcast_to(given.values, record.sizes["basin"]).astype(float)
    if name == "latitude":
        if (wrong := np.abs(values) > 90).any():
            raise InputError(f"{source}: {values[wrong][0]:g} is not a latitude; give data.latitude in degrees north")
        return xr.Variable("basin", values, {"units": "degrees_north"})
    unit = str(given.attrs.get("units", "km2"))
    size = units.area_factor(unit)
    if size is None:
        raise InputError(f"{source}: {unit!r} is not a known unit of area; give data.area_km2=...")
    if (wrong := (values <= 0) | np.isinf(values)).any():
        raise InputError(f"{source}: an area of {values[wrong][0]:g} is impossible; give data.area_km2 above zero")
    return xr.Variable("basin", values * size, {"units": "km2"})


def _downstream(record: xr.Dataset, source: str) -> xr.Variable:
    given, basins = record.variables["downstream"], record["basin"].values.tolist()
    if not set(given.dims) <= {"basin"}:
        raise InputError(f"{source}: downstream must be one id per basin")
    network = linked_ids(dict(zip(basins, np.broadcast_to(given.values, len(basins)), strict=True)), basins, source)
    return xr.Variable("basin", np.array([network[basin] for basin in basins], dtype=str))


def linked_ids(network: Mapping[str, Any], basins: list[str], source: str) -> dict[str, str]:
    """Map each gauge to the id of the next one downstream, or "". Ids of `basins` get lost leading zeros back."""
    known = {each.lstrip("0"): each for each in basins} | {each: each for each in basins}

    def spelled(given: Any) -> str:
        text = "" if pd.isna(given) else (given.decode(errors="replace") if isinstance(given, bytes) else str(given))
        text = text.strip("\0 ").removesuffix(".0")
        is_none = known.get(text) != text and text.lower() in ("", "-", "na", "nan", "none", "0", "-1", "-999", "-9999")
        return "" if is_none else known.get(text, known.get(text.lstrip("0"), text))

    downstream = {known.get(basin) or spelled(basin): spelled(below) for basin, below in network.items()}
    downstream.pop("", None)
    _check_no_loop(downstream, source)
    return downstream


def _check_no_loop(downstream: dict[str, str], source: str) -> None:
    sound: set[str] = set()
    for basin in downstream:
        way: dict[str, None] = {}
        while basin in downstream and basin not in sound:
            if basin in way:
                loop = " to ".join([*list(way)[list(way).index(basin) :][:8], basin])
                raise InputError(f"{source}: the river runs in a loop, from {loop}; correct `downstream`")
            way[basin], basin = None, downstream[basin]
        sound.update(way)


def _series(record: xr.Dataset, name: str, source: str) -> xr.Variable:
    series, step_hours = record[name].variable, record.attrs["step_hours"]
    if not {"time"} <= set(series.dims) <= {"basin", "time"} or series.dtype.kind not in "fiu":
        raise InputError(f"{source}: {name} must be numbers on (basin, time), not {series.dtype} on {series.dims}")
    unit = series.attrs.get("units")
    if not unit:
        example = _EXAMPLE_UNITS.get(name, "mm/d")
        raise InputError(f"{source}: {name} has no unit; set its attribute `units`, for example to {example!r}")
    values = series.set_dims({"basin": record.sizes["basin"], "time": record.sizes["time"]}).values
    where = f"{source}, {name} (data.units.{name})"
    if is_level(name, unit):
        values, target = in_metres(values, unit, where), "m"
    elif name in FLOWS:
        target = units.canonical_flow(record.get("discharge", series).attrs["units"], step_hours, where)
        factor = units.flow_factor(unit, target, record["area"].values, step_hours, where)
        values = values if (factor == 1).all() else values * factor.reshape(-1, 1)
        values = _without(values, values > 1e9, f"{source}: {{}} impossible values of {name} count as missing")
        values = _without(values, values < 0, f"{source}: {{}} negative values of {name} count as missing")
    else:
        values, target = physical_weather(name, values, unit, step_hours, source, "data")
    attrs = {**series.attrs, "units": target}
    return xr.Variable(("basin", "time"), np.require(values, np.float32, ["C", "W"]), attrs)


def is_level(name: str, unit: str) -> bool:
    """Return whether a series is a water level: the observed one, or another model's in a unit of length."""
    return name == "level" or (name == "simulated" and units.is_level(str(unit)))


def in_metres(level: np.ndarray, unit: str, where: str) -> np.ndarray:
    """Convert water levels to m. `where` begins the error message for an unknown unit."""
    factor = units.level_factor(str(unit))
    if factor is None:
        raise InputError(f"{where}: {unit!r} is not a known unit of level; use m, cm, mm or ft")
    return level if factor == 1 else level * factor


def physical_weather(
    name: str, values: np.ndarray, unit: str, step_hours: float, source: str, key: str
) -> tuple[np.ndarray, str]:
    """Return the weather in mm/d or degC, and that unit.

    Physically impossible values become NaN. If there are many, the unit must be wrong, and it raises.
    """
    where = f"{source}, {name} ({key}.units.{name})"
    if name == "temperature":
        values, target = units.to_celsius(values, unit, where), "degC"
        impossible = (values < _COLDEST) | (values > _HOTTEST)
    else:
        factor, target = units.rate_factor(unit, step_hours, where), "mm/d"
        values = values if factor == 1 else values * factor
        # Reanalyses give slightly negative rain, and dew as negative evaporation.
        lowest = -0.1 if name == "precipitation" else -5.0
        if (values < -0.3).sum() > max(3, (values > 0).sum()) and len(np.unique(values[values < 0])) > 3:
            raise InputError(
                f"{source}: {name} is mostly negative; reverse its sign, or give {key}.columns.{name}=none"
            )
        impossible = (values < lowest) | (values > _WETTEST_STEP_MM * 24 / step_hours)
    if impossible.sum() > max(3, 0.05 * np.isfinite(values).sum()) and len(np.unique(values[impossible])) > 3:
        raise InputError(
            f"{source}: read as {unit}, {name} is often impossible, such as {values[impossible][0]:.4g} {target}; "
            f"check its sign, or give the true unit as {key}.units.{name}=..."
        )
    values = _without(values, impossible, f"{source}: {{}} impossible values of {name} count as missing")
    return (np.maximum(values, 0) if name != "temperature" and (values < 0).any() else values), target


def _without(values: np.ndarray, wrong: np.ndarray, message: str) -> np.ndarray:
    if not wrong.any():
        return values
    before, _, after = message.rpartition("{}")
    warn(f"{before}{wrong.sum()}{after}")
    return np.where(wrong, np.nan, values)
