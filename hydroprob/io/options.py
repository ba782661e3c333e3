"""What a user may tell a reader, where a file does not say."""

import codecs
import difflib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from hydroprob.data import units
from hydroprob.errors import InputError, InputWarning, warn

_SHARED = ("basins", "columns", "units", "stamps", "timezone", "date_order", "decimal", "missing", "encoding", "sheet")
_FORECAST = (*_SHARED, "window_hours", "issue_time", "lead_hours", "ensemble")
_CATCHMENT = ("area_km2", "latitude", "longitude", "outline", "network")
_KEYS = {
    "data": (*_SHARED, *_CATCHMENT, "step_hours", "fill_hours", "accumulated", "inputs"),
    "forecasts": (*_FORECAST, "latitude", "longitude"),
    "weather": (*_FORECAST, "step_hours", "accumulated", "weights", "outline", "day_start_hour", "perfect"),
}
_AXES = ("basin", "issue_time", "reference_time", "lead_time", "time", "member")
_WEATHER = ("precipitation", "snowfall", "temperature", "temperature_min", "temperature_max", "pet")
_COLUMNS = {
    "data": ("time", "basin", "downstream", "level", *_WEATHER, "discharge", "simulated"),
    "forecasts": (*_AXES, "level", "discharge"),
    "weather": (*_AXES, *_WEATHER),
}
_CHOICES = {
    "stamps": ("start", "end", "instant"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "perfect": (False, True),
    "accumulated": (False, True, 3, 6, 12, 24),
}
_RANGES = {
    "step_hours": (1 / 60, 24),
    "fill_hours": (0, 1e6),
    "window_hours": (0, 1e4),
    "lead_hours": (0, 1e5),
    "day_start_hour": (0, 24),
}


@dataclass(frozen=True)
class Options:
    """The keys of `conf/data`, `conf/forecasts` or `conf/weather/file`. `key` says which, for messages."""

    key: str = "data"
    basins: list[str] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    stamps: str | None = None
    timezone: str | float | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: Sequence[Any] = ()
    encoding: str | None = None
    sheet: str | None = None
    area_km2: Any = None
    latitude: Any = None
    longitude: Any = None
    network: Any = None
    inputs: Sequence[str] = ()
    step_hours: float | None = None
    fill_hours: float = 72
    window_hours: float | None = None
    issue_time: Any = None
    lead_hours: float | None = None
    ensemble: str | None = None
    accumulated: bool | int | None = None
    weights: Any = None
    outline: Any = None
    day_start_hour: float = 0
    perfect: bool = False
    lone_step_hours: float | None = None  # No key of the user: a model gives its own step, for a record of one row.

    @classmethod
    def of(cls, key: str, given: Mapping[str, Any]) -> "Options":
        _check_names(key, {name: None for name in given if name != "lone_step_hours"}, _KEYS[key])
        given = {name: value for name, value in given.items() if value is not None}
        if key == "forecasts" and isinstance(given.get("units"), str):
            given["units"] = {"level" if units.is_level(given["units"]) else "discharge": given["units"]}
        for name in ("columns", "units"):
            entries = given.get(name, {})
            if not isinstance(entries, Mapping):
                raise InputError(f"{key}.{name} needs a variable's name, as in {key}.{name}.{_COLUMNS[key][-2]}=...")
            _check_names(f"{key}.{name}", entries, _COLUMNS[key])
            given[name] = {variable: str(text) for variable, text in entries.items() if text is not None}
        for name in {"basins", "missing", "inputs"} & set(given):
            given[name] = list(dict.fromkeys(str(each) for each in np.ravel(np.array(given[name], dtype=object))))
        for name, value in given.items():
            _check_value(f"{key}.{name}", name, value)
        return cls(key, **given)

    @property
    def reinterprets(self) -> bool:
        """Whether any key says how names, units, times or places are to be understood."""
        keys = (self.stamps, self.timezone, self.window_hours, self.accumulated, self.weights, self.outline)
        return bool(self.columns or self.units or self.missing) or any(each is not None for each in keys)

    def leaves_out(self, role: str) -> bool:
        return self.columns.get(role, "").lower() in ("none", "false")

    def stamps_or(self, declared: str | None, origin: str) -> tuple[str, str]:
        """What stamps label, and who says so: the user, else the file, else our own convention."""
        if self.stamps:
            return self.stamps, f"{self.key}.stamps"
        return (declared, origin) if declared else ("start", "nothing: it is our convention")

    def can_name(self, role: str) -> bool:
        return role in _COLUMNS[self.key]

    def without_columns(self) -> "Options":
        return replace(self, columns={})

    def choose(self, available: Sequence[str], source: object) -> list[str]:
        """The basins asked for, or all."""
        known = set(available)
        for basin in self.basins or ():
            if basin not in known:
                close = difflib.get_close_matches(basin, available, n=3) or available[:3]
                raise InputError(
                    f"{source}: there is no basin {basin!r} among its {len(known)}; set {self.key}.basins to ids such "
                    f"as [{','.join(close)}]"
                )
        return list(self.basins or available)


@contextmanager
def few_warnings(most: int = 6) -> Iterator[None]:
    """Of the warnings that hundreds of files may give, pass on the first few, and count the rest."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield
    ours = list(dict.fromkeys(str(each.message) for each in caught if each.category is InputWarning))
    kinds: dict[str, list[str]] = {}
    for message in ours:
        kinds.setdefault(re.sub(r"\d+", "", message.partition(": ")[2])[:60], []).append(message)
    for first, *others in list(kinds.values())[:most]:
        warn(first + (f" (and {len(others)} more like this)" if others else ""))
    if len(kinds) > most:
        warn(f"{len(kinds) - most} more kinds of warning are not shown; read fewer files to see them")
    for each in caught:
        if each.category is not InputWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _check_names(key: str, given: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"there is no {key}.{name}; choose from {', '.join(known)}")


def _check_value(key: str, name: str, value: Any) -> None:
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(f"{key}={value} must be one of {', '.join(str(each).lower() for each in _CHOICES[name])}")
    if name in _RANGES and not (isinstance(value, Real) and _RANGES[name][0] <= float(value) <= _RANGES[name][1]):
        raise InputError(f"{key}={value} must be a number from {_RANGES[name][0]:.2g} to {_RANGES[name][1]:g}")
    try:
        if name == "encoding":
            codecs.lookup(str(value))
        if name == "timezone" and not (isinstance(value, Real) and abs(float(value)) <= 14):
            ZoneInfo(str(value))
    except (LookupError, ValueError, OSError) as error:
        example = "cp1252" if name == "encoding" else "Europe/Zurich, UTC, or hours ahead of UTC such as 1"
        raise InputError(f"{key}={value} is not known; write it like {example}") from error
