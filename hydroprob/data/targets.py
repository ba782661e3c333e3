"""This module defines the variables that can be forecast and verified: flow, water level and weather."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import units
from hydroprob.errors import InputError
from hydroprob.options import one_of

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}


@dataclass(frozen=True)
class Target:
    """Describes a variable of the record. Forecasts hold its members as `name`, its quantiles as `name_quantile`."""

    name: str
    noun: str  # within a sentence
    signed: bool  # whether its zero is arbitrary: it may then be negative, and has neither ratios nor volumes
    spelling: Callable[[str, float, str], str]  # of a unit, given the hours of a step and the source; raises if unknown
    factor: Callable[[str, str, Any, float, str], Any]  # from one unit to another, given area, hours of a step, source

    @property
    def quantile_name(self) -> str:
        return f"{self.name}_quantile"

    def is_in(self, data: xr.Dataset) -> bool:
        return self.name in data or self.quantile_name in data

    def has_unit(self, unit: str) -> bool:
        """Whether this variable can be given in `unit`."""
        try:
            self.spelling(unit, 24, "")
        except InputError:
            return False
        return True


def _length(unit: str, step_hours: float, source: str) -> str:
    if (spelled := str(unit).strip().lower()) not in METRES:
        raise InputError(f"{source}: {unit!r} is not a known unit of water level; use {', '.join(METRES)}")
    return spelled


def _length_factor(old: str, new: str, area_km2: Any, step_hours: float, source: str) -> float:
    return METRES[_length(old, step_hours, source)] / METRES[_length(new, step_hours, source)]


def _celsius(unit: str, step_hours: float, source: str) -> str:
    if (parsed := units.parse(str(unit))) is None or parsed.name != "degC":
        raise InputError(f"{source}: temperature is verified in degC, not {unit!r}; read_weather converts it")
    return "degC"


def _celsius_factor(old: str, new: str, area_km2: Any, step_hours: float, source: str) -> float:
    return float(_celsius(old, step_hours, source) == _celsius(new, step_hours, source))


DISCHARGE = Target("discharge", "flow", False, units.canonical_flow, units.flow_factor)
LEVEL = Target("level", "water level", True, _length, _length_factor)
PRECIPITATION = Target("precipitation", "precipitation", False, units.canonical_flow, units.flow_factor)
TEMPERATURE = Target("temperature", "temperature", True, _celsius, _celsius_factor)
RIVER, WEATHER = (DISCHARGE, LEVEL), (PRECIPITATION, TEMPERATURE)
TARGETS = {each.name: each for each in (*RIVER, *WEATHER)}


def choose_target(forecasts: xr.Dataset, record: xr.Dataset | None, name: str | None, source: str) -> Target:
    """Return the target called `name`. By default it is the forecasts' own or first target that was observed."""
    present = [each for each in TARGETS.values() if each.is_in(forecasts)]
    if name is not None:
        if (target := TARGETS[one_of("target", name, list(TARGETS))]) not in present:
            has = " and ".join(each.noun for each in present) or "nothing known"
            raise InputError(f"{source}: has no forecast of {target.noun}, but of {has}; choose another file or target")
        return target
    if not present:
        raise InputError(f"{source}: has neither discharge, level nor weather; read it with read_forecasts")
    candidates = [each for each in present if each in RIVER] or present
    candidates.sort(key=lambda each: each.name != forecasts.attrs.get("target"))
    observed = [each for each in candidates if record is not None and each.name in record]
    return next(
        (each for each in observed if record is not None and np.isfinite(record[each.name]).any()), candidates[0]
    )
