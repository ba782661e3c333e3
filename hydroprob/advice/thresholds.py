"""Named thresholds: from what a user states, or from the flow climate, to flows in each basin."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.advice.archive import Archive
from hydroprob.advice.small_tables import SmallTable, Source
from hydroprob.decisions.frequency import FEWEST_YEARS, return_flow
from hydroprob.errors import InputError, warn
from hydroprob.options import number_between, one_of

_WAYS = ("flow", "quantile", "return_period")
_KEYS = (*_WAYS, "kind", "unit", "basin", "probability")
_YEARS_FOR_DEFAULT_FLOODS = 5
Stated = dict[str, Any]


@dataclass(frozen=True)
class Threshold:
    name: str
    kind: str  # flood or low
    flow: float  # in the forecasts' unit
    origin: str  # in words, for readers of a bulletin
    level: float | None  # the probability above which to warn, if this threshold has its own

    @property
    def low(self) -> bool:
        return self.kind == "low"


def stated_thresholds(thresholds: Any, path: Source | None) -> list[Stated]:
    """The user's thresholds, checked. Each also has its `name`, and the `place` that errors point to."""
    if thresholds is not None and not isinstance(thresholds, Mapping):
        raise InputError(
            f"warnings.thresholds={thresholds} must give each a name, as in "
            "warnings.thresholds='{alert: 500, alarm: {return_period: 10}}'"
        )
    stated = [
        _checked(dict(each) if isinstance(each, Mapping) else {"flow": each}, name, f"warnings.thresholds.{name}")
        for name, each in (thresholds or {}).items()
    ]
    if path is not None:
        table = SmallTable(path, "warnings.path")
        names = table.frame[table.needed("name")]
        columns: dict[str, Any] = {}
        for key in _KEYS:
            if (heading := table.heading(key)) not in (None, names.name):
                is_text = key in ("kind", "unit", "basin")
                columns[key] = table.frame[heading].tolist() if is_text else table.numbers(key, empty=np.nan).tolist()
        for row, name in enumerate(names):
            cells = {key: values[row] for key, values in columns.items() if pd.notna(values[row]) and values[row] != ""}
            name = f"{name:g}" if isinstance(name, float) else name
            stated.append(_checked({"unit": table.unit("flow"), **cells}, name, f"{table.source}, row {row + 1}"))
    return stated


def _checked(given: Stated, name: object, place: str) -> Stated:
    if unknown := [key for key in given if key not in _KEYS]:
        raise InputError(f"{place}: there is no key {unknown[0]}; choose from {', '.join(_KEYS)}")
    given = {key: value for key, value in given.items() if value is not None}
    if sum(way in given for way in _WAYS) != 1 or not str(name).strip():
        raise InputError(f"{place}: a threshold needs a name and exactly one of {', '.join(_WAYS)}")
    bounds = {"flow": (0, 1e12), "quantile": (0, 1), "return_period": (1.01, 1e4), "probability": (0, 1)}
    for key in bounds.keys() & given.keys():
        given[key] = number_between(f"{place}: {key}", given[key], *bounds[key])
    kind = given.get("kind", "low" if given.get("quantile", 1) < 0.5 else "flood")
    return {**given, "name": str(name), "place": place, "kind": one_of("kind", kind, ("flood", "low"))}


def thresholds_of(archive: Archive, basin: int, stated: list[Stated], climate: xr.Dataset | None) -> list[Threshold]:
    """A basin's thresholds: floods first, each kind from the mildest on. Without any stated, the climate's."""
    name, climate = archive.basins[basin], archive.climate_of(climate, basin)
    own = {each["name"]: each for each in stated if "basin" not in each}
    own |= {each["name"]: each for each in stated if str(each.get("basin")) == name}
    found = [_resolved(each, archive, basin, climate) for each in own.values()]
    if not own and climate is not None:
        found = [_resolved(each, archive, basin, climate) for each in _defaults(climate)]
        found = [each for each in found if each.flow > 0]
    return sorted(found, key=lambda each: (each.low, -each.flow if each.low else each.flow))


def is_stated(basin: str, stated: list[Stated]) -> bool:
    return any(str(each.get("basin", basin)) == basin for each in stated)


def _defaults(climate: xr.Dataset) -> list[Stated]:
    defaults: dict[str, Stated] = {"High flow": {"quantile": 0.98}, "Low flow": {"quantile": 0.05}}
    if climate["annual_maximum"].count() >= _YEARS_FOR_DEFAULT_FLOODS:
        defaults |= {f"{years}-year flood": {"return_period": years} for years in (2, 10)}
    else:
        defaults["Very high flow"] = {"quantile": 0.998}
    return [_checked(each, name, "") for name, each in defaults.items()]


def _resolved(stated: Stated, archive: Archive, basin: int, climate: xr.Dataset | None) -> Threshold:
    low, place = stated["kind"] == "low", stated["place"]
    if "flow" in stated:
        flow: Any = archive.stated_flow(basin, stated["flow"], stated.get("unit"), place)
        origin = ""
    elif climate is None:
        raise InputError(
            f"{place}: needs a year or more of flow in basin {archive.basins[basin]} from before the forecasts; "
            "give data.path and periods.train, or state a flow"
        )
    elif "quantile" in stated:
        flow = np.interp(stated["quantile"], climate["probability"], climate["flow_quantile"])
        share = stated["quantile"] if low else 1 - stated["quantile"]
        origin = f"passed {100 * share:.3g} % of the time"
    else:
        extremes, period = climate["annual_minimum" if low else "annual_maximum"], stated["return_period"]
        if (years := int(extremes.count())) < FEWEST_YEARS:
            raise InputError(
                f"{place}: a return period needs {FEWEST_YEARS} or more years of flow, but basin "
                f"{archive.basins[basin]} has {years}; state a flow or a quantile"
            )
        if period > 3 * years:
            warn(f"{place}: a {period:g}-year flow is a rough guess from {years} years; state the official flow")
        flow, origin = return_flow(extremes.values, period, low=low), f"return period {period:g} years"
    return Threshold(stated["name"], stated["kind"], float(flow), origin, stated.get("probability"))
