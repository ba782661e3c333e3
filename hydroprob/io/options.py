"""This module defines and validates the options with which a user states what a file does not."""

import codecs
import difflib
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from hydroprob.data import limits, units
from hydroprob.errors import InputError, InputWarning, warn

# The keys that say how a table is laid out. `per_file` can give them for each file of a record.
TABLE_KEYS = (
    "sheet", "json_path", "encoding", "separator", "header_line", "headings", "last_line", "use_columns", "decimal",
    "missing", "value_flags", "date_format", "date_order", "first_year", "water_year_start", "water_year_named_by",
    "timezone",
)  # fmt: skip
RECORD_TABLE_KEYS = (*TABLE_KEYS, "across", "repeated", "empty_is_dry")
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " "}
_SHARED = ("basins", "columns", "units", "stamps", *TABLE_KEYS)
_FORECAST = (*_SHARED, "window_hours", "issue_time", "lead_hours", "ensemble")
_CATCHMENT = ("area_km2", "latitude", "longitude", "outline", "network")
_KEYS = {
    "data": (
        *_SHARED,
        *_CATCHMENT,
        "step_hours",
        "fill_hours",
        "accumulated",
        "inputs",
        "across",
        "repeated",
        "empty_is_dry",
        "per_file",
    ),
    "forecasts": (*_FORECAST, "latitude", "longitude"),
    "weather": (*_FORECAST, "step_hours", "accumulated", "weights", "outline", "day_start_hour", "perfect"),
}
_AXES = ("basin", "issue_time", "reference_time", "lead_time", "time", "member")
_WEATHER = ("precipitation", "snowfall", "temperature", "temperature_min", "temperature_max", "pet")
_COLUMNS = {
    "data": ("time", "clock", "basin", "downstream", "level", *_WEATHER, "discharge", "simulated"),
    "forecasts": ("clock", *_AXES, "level", "discharge"),
    "weather": ("clock", *_AXES, *_WEATHER),
}
_CHOICES = {
    "stamps": ("start", "end", "instant"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "separator": tuple(SEPARATORS),
    "across": ("days", "months", "hours", "none"),
    "repeated": ("first", "last", "mean", "sum"),
    "water_year_named_by": ("end", "start"),
    "empty_is_dry": (False, True),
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
_WHOLE_NUMBERS = {
    "header_line": (0, 10**7),
    "last_line": (1, 10**9),
    "first_year": (1700, 2249),
    "water_year_start": (1, 12),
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
    value_flags: Sequence[str] = ()
    empty_is_dry: bool = False
    encoding: str | None = None
    sheet: Any = None
    json_path: str | None = None
    separator: str | None = None
    header_line: int | None = None
    headings: Sequence[str] | None = None
    last_line: int | None = None
    use_columns: Sequence[int] | None = None  # Positions that count from 0. The user counts from 1, or gives letters.
    date_format: str | None = None
    first_year: int | None = None
    water_year_start: int | None = None
    water_year_named_by: str = "end"
    across: str | None = None
    repeated: str | None = None
    per_file: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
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
    lone_step_hours: float | None = None  # Not a user option: the model's time step, for a record of one row.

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
        return cls(key, **_checked(key, given))

    def for_file(self, file: object) -> "Options":
        """These options, with the keys of each entry of `per_file` whose pattern matches the file's name."""
        options = self
        for pattern, keys in self.per_file.items():
            if isinstance(file, Path) and (file.name == pattern or file.match(pattern)):
                options = replace(options, **keys)
        return options

    @property
    def describes_rows(self) -> bool:
        """Whether the user says where in the file the table lies."""
        keys = (self.separator, self.header_line, self.headings, self.last_line, self.use_columns)
        return any(each is not None for each in keys)

    @property
    def reinterprets(self) -> bool:
        """Whether any key says how names, units, times or places are to be understood."""
        keys = (self.stamps, self.timezone, self.window_hours, self.accumulated, self.weights, self.outline)
        return bool(self.columns or self.units or self.missing) or any(each is not None for each in keys)

    def leaves_out(self, role: str) -> bool:
        return self.columns.get(role, "").lower() in ("none", "false")

    def stamps_or(self, declared: str | None, origin: str) -> tuple[str, str]:
        """Return what the time stamps mark, and the origin of that: the user, else the file, else the default."""
        if self.stamps:
            return self.stamps, f"{self.key}.stamps"
        return (declared, origin) if declared else ("start", "the default")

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
    """Group similar warnings, which hundreds of files may give. Show the first `most` kinds, and count the rest."""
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


def _checked(key: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The values that were given, in the form that the readers use."""
    values = {name: value for name, value in given.items() if value is not None}
    for name in {"basins", "missing", "value_flags", "inputs"} & set(values):
        values[name] = list(dict.fromkeys(_texts(values[name])))
    if "headings" in values:
        values["headings"] = _texts(values["headings"])
    if "use_columns" in values:
        values["use_columns"] = _column_positions(f"{key}.use_columns", values["use_columns"])
    if "per_file" in values:
        values["per_file"] = _keys_per_file(f"{key}.per_file", values["per_file"])
    for name, value in values.items():
        _check_value(f"{key}.{name}", name, value)
    return values


def _texts(given: Any) -> list[str]:
    return ["" if each is None else str(each) for each in np.ravel(np.array(given, dtype=object))]


def _keys_per_file(key: str, given: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(given, Mapping) or not all(name and isinstance(each, Mapping) for name, each in given.items()):
        raise InputError(f"{key} needs the names of files with their keys, as in {{flow.csv: {{header_line: 3}}}}")
    for name, keys in given.items():
        _check_names(f"{key}.{name}", keys, RECORD_TABLE_KEYS)
    return {str(name): _checked(f"{key}.{name}", keys) for name, keys in given.items()}


def _column_positions(key: str, given: Any) -> list[int]:
    """Positions from 0 for columns such as `1,2,5`, `2-5` or `A,D-F`."""
    positions: list[int] = []
    for entry in ",".join(_texts(given)).upper().replace(" ", "").split(","):
        found = re.fullmatch(r"([1-9]\d{0,4}|[A-Z]{1,3})(?:[-:]([1-9]\d{0,4}|[A-Z]{1,3}))?", entry)
        first, last = (_column_number(found[1]), _column_number(found[2] or found[1])) if found else (1, 0)
        if not first <= last <= limits.LIMITS["columns"]:
            raise InputError(f"{key} has the entry {entry!r}; give numbers or letters of columns, as in 1,2,5 or A-D")
        positions += range(first - 1, last)
    return list(dict.fromkeys(positions))


def _column_number(text: str) -> int:
    if text.isdecimal():
        return int(text)
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(text)))


def _check_names(key: str, given: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"there is no {key}.{name}; choose from {', '.join(known)}")


def _check_value(key: str, name: str, value: Any) -> None:
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(f"{key}={value} must be one of {', '.join(str(each).lower() for each in _CHOICES[name])}")
    if name in _RANGES and not (isinstance(value, Real) and _RANGES[name][0] <= float(value) <= _RANGES[name][1]):
        raise InputError(f"{key}={value} must be a number from {_RANGES[name][0]:.2g} to {_RANGES[name][1]:g}")
    if name in _WHOLE_NUMBERS:
        least, most = _WHOLE_NUMBERS[name]
        if not (isinstance(value, Integral) and least <= int(value) <= most):
            raise InputError(f"{key}={value} must be a whole number from {least} to {most}")
    if name == "date_format" and not re.search("%[Yy]", str(value)):
        raise InputError(f"{key}={value} has no year; write it with the codes of strftime, as in %d/%m/%Y %H:%M")
    try:
        if name == "encoding":
            codecs.lookup(str(value))
        if name == "timezone" and not (isinstance(value, Real) and abs(float(value)) <= 14):
            ZoneInfo(str(value))
    except (LookupError, ValueError, OSError) as error:
        example = "cp1252" if name == "encoding" else "Europe/Zurich, UTC, or hours ahead of UTC such as 1"
        raise InputError(f"{key}={value} is not known; write it like {example}") from error
