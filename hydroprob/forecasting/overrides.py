"""This module applies the forecaster's changes to a run: an adjusted forecast, or a warning raised or withdrawn."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from hydroprob.data import periods
from hydroprob.data.periods import label
from hydroprob.errors import InputError, OverrideError, warn
from hydroprob.io.names import listed
from hydroprob.options import lead_range, number_between

_NEEDED = ("issue_time", "name", "reason")
_ACTIONS = ("factor", "shift", "raise", "withdraw")
_KEYS = ("basin", *_NEEDED, "until", *_ACTIONS, "leads")
_MOST_BYTES = 1_000_000
_UNUSUAL_FACTOR = 3  # A larger factor, or one below its inverse, may be a typing error.


@dataclass(frozen=True)
class Override:
    """Holds one change. `action` is one of `_ACTIONS`, and `value` is its number or the name of its threshold."""

    basin: str
    name: str
    reason: str
    action: str
    value: Any
    leads: tuple[int, int] | None
    place: str
    until: np.datetime64  # the last issue time to which it applies
    unit: str | None = None  # of a shift that an earlier run has applied

    @property
    def adjusts(self) -> bool:
        return self.action in ("factor", "shift")

    def describe(self, unit: str) -> str:
        """Return a clause that says what was done, by whom and why."""
        if not self.adjusts:
            done = f"{'raised' if self.action == 'raise' else 'withdrew'} the warning {self.value}"
        elif self.action == "factor":
            done = f"multiplied the forecast by {self.value:g}"
        else:
            done = f"{'raised' if self.value > 0 else 'lowered'} the forecast by {abs(self.value):g} {unit}"
        if self.leads:
            first, last = self.leads
            done += f" at lead {first}" if first == last else f" at leads {first} to {last}"
        return f"changed by the forecaster: {self.name} {done}, because: {self.reason.removesuffix('.')}"


@dataclass(frozen=True)
class StandingOverrides:
    """Holds the changes in a folder's forecast. Without overrides of its own, a run keeps those that still apply."""

    issue_time: np.datetime64
    attribute: str  # as `as_attribute` wrote it
    source: str

    def still_applying(self, issue_time: np.datetime64, basins: Sequence[str]) -> list[Override]:
        """Return the changes to `basins` that apply to the run at `issue_time`."""
        entries = json.loads(self.attribute) if issue_time >= self.issue_time else []
        return [
            Override(
                each["basin"], each["name"], each["reason"], each["action"], each["value"],
                each["leads"] and tuple(each["leads"]), f"{self.source}, override {at + 1}",
                np.datetime64(each["until"]), each["unit"],
            )
            for at, each in enumerate(entries)
            if each["basin"] in basins and issue_time <= np.datetime64(each["until"])
        ]  # fmt: skip


def in_force(given: Any, issue_time: np.datetime64, basins: Sequence[str], known: Sequence[str]) -> list[Override]:
    """Return the entries of a YAML file or list that apply to this run of `basins`. `known` are the model's basins."""
    if given is None:
        return []
    try:
        source, entries = _entries(given)
        checked = [_checked(each, f"{source}, entry {at + 1}", basins, known) for at, each in enumerate(entries)]
    except InputError as error:
        raise OverrideError(str(error), label(issue_time)) from error
    found = [each for each, first in checked if first <= issue_time <= each.until and each.basin in basins]
    if checked and not found:
        warn(
            f"{source}: no entry is for this run, so nothing is changed; an entry for it has issue_time: "
            f"{label(issue_time)}, the last observed step"
        )
    for each in found:
        if each.action == "factor" and not 1 / _UNUSUAL_FACTOR <= each.value <= _UNUSUAL_FACTOR:
            warn(f"{each.place}: the factor {each.value:g} is unusually far from 1, but it is applied; check it")
    return found


def _entries(given: Any) -> tuple[str, list[Any]]:
    if not isinstance(given, str | Path):
        return "overrides", [given] if isinstance(given, Mapping) else list(given)
    try:
        if Path(given).stat().st_size > _MOST_BYTES:
            raise InputError(f"{given}: is too large for a file of overrides; remove its old entries")
        # All is read as text, so that an id keeps its leading zeros.
        content = yaml.load(Path(given).read_text(encoding="utf-8-sig"), yaml.BaseLoader)
    except OSError as error:
        raise InputError(f"{given}: cannot be read ({error.strerror}); check overrides=") from error
    except (yaml.YAMLError, UnicodeError, RecursionError) as error:
        line = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        raise InputError(f"{given}{line}: is not YAML in UTF-8; put quotes around text that has a colon") from error
    return str(given), content if isinstance(content, list) else [content] if content else []


def _checked(entry: Any, place: str, basins: Sequence[str], known: Sequence[str]) -> tuple[Override, Any]:
    """Validate an entry. Return its override, and the first issue time to which it applies."""
    if not isinstance(entry, Mapping):
        raise InputError(f"{place}: must be lines of the form key: value, with the keys {', '.join(_KEYS)}")
    if unknown := [key for key in entry if key not in _KEYS]:
        raise InputError(f"{place}: there is no key {unknown[0]}; choose from {', '.join(_KEYS)}")
    if nested := [key for key, value in entry.items() if key != "leads" and isinstance(value, list | Mapping)]:
        raise InputError(f"{place}: {nested[0]} must be one value; write one entry for each")
    texts = {key: " ".join(str(value).split()) for key, value in entry.items() if key != "leads" and value is not None}
    if lacking := [key for key in (*_NEEDED, *["basin"] * (len(basins) > 1)) if not texts.get(key)]:
        raise InputError(f"{place}: an override needs {' and '.join(lacking)}; add that")
    if len(actions := [key for key in _ACTIONS if key in texts]) != 1:
        raise InputError(f"{place}: needs exactly one of {', '.join(_ACTIONS)}; write one entry for each change")
    basin, action = texts.get("basin") or basins[0], actions[0]
    if basin not in (*basins, *known):
        raise InputError(f"{place}: there is no basin {basin}; choose from {listed(list(basins), 6)}")
    value: Any = texts[action]
    if action in ("factor", "shift"):
        value = number_between(
            f"{place}: {action}", _number(value), *((0.01, 100) if action == "factor" else (-1e7, 1e7))
        )
    elif "leads" in entry:
        raise InputError(f"{place}: a warning holds for all leads; remove leads")
    leads = entry.get("leads")
    if leads is not None:
        leads = lead_range(
            f"{place}: leads", [_number(each) for each in leads] if isinstance(leads, list) else _number(leads)
        )
    first = periods.span(texts["issue_time"], f"{place}: issue_time")[0]
    last = periods.span(texts.get("until") or texts["issue_time"], f"{place}: until")[1].to_datetime64().astype("M8[s]")
    return Override(basin, texts["name"], texts["reason"], action, value, leads, place, last), first


def _number(text: Any) -> Any:
    """Return `text` as an int or a float, or unchanged if it is neither."""
    try:
        return int(text) if str(text).isdigit() else float(text)
    except (TypeError, ValueError):
        return text


def adjusted(forecast: xr.Dataset, overrides: Sequence[Override]) -> xr.Dataset:
    """Return the forecast with the overrides applied to the quantiles and traces of flow, or else of water level.

    A flow stays at zero or above.
    """
    target = "discharge" if "discharge_quantile" in forecast else "level"
    names = [name for name in (target, f"{target}_quantile") if name in forecast]
    arrays, basins = {name: forecast[name].values.copy() for name in names}, forecast["basin"].values.tolist()
    for override in (each for each in overrides if each.adjusts):
        first, last = override.leads or (1, forecast.sizes["lead_time"])
        issued = label(forecast["issue_time"].values[0])
        if last > forecast.sizes["lead_time"]:
            raise OverrideError(f"{override.place}: the forecast has no lead {last}; choose fewer leads", issued)
        if target == "level" and override.action == "factor":
            raise OverrideError(f"{override.place}: a water level cannot be multiplied; give shift instead", issued)
        if override.action == "shift" and override.unit not in (None, forecast[names[-1]].attrs["units"]):
            raise OverrideError(f"{override.place}: its shift is in {override.unit}; give overrides= again", issued)
        for values in arrays.values():
            part = values[basins.index(override.basin), :, first - 1 : last]
            part[:] = part * override.value if override.action == "factor" else part + override.value
            part[:] = part if target == "level" else part.clip(min=0)
    return forecast.assign({name: forecast[name].copy(data=values) for name, values in arrays.items()})


def as_attribute(overrides: Sequence[Override], unit: str) -> str:
    """Return the JSON that a forecast carries as its attribute `overrides`."""
    keys = ("basin", "name", "reason", "action", "value", "leads")
    entries = [
        {key: getattr(each, key) for key in keys}
        | {"until": str(each.until), "unit": unit, "text": each.describe(unit)}
        for each in overrides
    ]
    return json.dumps(entries, ensure_ascii=False)
