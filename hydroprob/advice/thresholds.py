"""This module turns stated or default thresholds into a flow or a water level for each basin."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.advice.climates import BasinClimate
from hydroprob.advice.small_tables import SmallTable, TableSource
from hydroprob.data.pairing import Pairing
from hydroprob.data.periods import label
from hydroprob.data.targets import DISCHARGE, LEVEL
from hydroprob.decisions.frequency import FEWEST_YEARS, return_flow
from hydroprob.errors import InputError, OverrideError, warn
from hydroprob.options import number_between, one_of

_WAYS = ("flow", "level", "quantile", "return_period")
_KEYS = (*_WAYS, "kind", "unit", "basin", "probability")
_BOUNDS = {"value": (-1e12, 1e12), "quantile": (0, 1), "return_period": (1.01, 1e4), "probability": (0, 1)}
_YEARS_FOR_DEFAULT_FLOODS = 5
Stated = dict[str, Any]


@dataclass(frozen=True)
class Threshold:
    name: str
    kind: str  # flood or low
    value: float  # a flow or a water level, in the forecasts' unit
    origin: str  # in words, for readers of a bulletin; empty if the value was stated
    warn_above: float  # the probability above which to warn
    is_default: bool = False  # whether it is a default threshold, which the user did not name
    ruling: bool | None = None  # True if the forecaster has raised its warning, and False if withdrawn

    @property
    def low(self) -> bool:
        return self.kind == "low"


class WarningRules:
    """The keys of `conf/warnings/default.yaml`, checked."""

    def __init__(
        self,
        thresholds: Any = None,
        path: TableSource | None = None,
        cost_loss: float = 0.3,
        probability: float | None = None,
        target: str | None = None,
    ) -> None:
        self.stated = _from_mapping(thresholds) + ([] if path is None else _from_table(path))
        self.warn_above = number_between("warnings.cost_loss", cost_loss, 0, 1)
        if probability is not None:
            self.warn_above = number_between("warnings.probability", probability, 0, 1)
        self.target = target or next((each["target"] for each in self.stated if each.get("target")), None)

    def states(self, basin: str) -> bool:
        """Whether any threshold is stated for this basin."""
        return any(str(each.get("basin", basin)) == basin for each in self.stated)

    def thresholds(self, pairing: Pairing, basin: int, climate: BasinClimate | None) -> list[Threshold]:
        """Return a basin's thresholds: floods first, and the mildest of each kind first.

        If none is stated, defaults are derived from the climate.
        """
        own = {each["name"]: each for each in self.stated if "basin" not in each}
        own |= {each["name"]: each for each in self.stated if str(each.get("basin")) == pairing.basins[basin]}
        chosen = list(own.values()) if own or climate is None else _defaults(pairing, climate)
        found = []
        for each in chosen:
            value, origin = _resolved(each, pairing, basin, climate)
            if own or value > 0 or pairing.target.signed:
                probability = each.get("probability", self.warn_above)
                found.append(Threshold(each["name"], each["kind"], value, origin, probability, is_default=not own))
        found.sort(key=lambda each: (each.low, -each.value if each.low else each.value))
        return _with_rulings(found, pairing, pairing.basins[basin])


def _with_rulings(thresholds: list[Threshold], pairing: Pairing, basin: str) -> list[Threshold]:
    """Apply the forecaster's overrides to the thresholds.

    Raising a warning also raises the milder ones of its kind. Withdrawing one also withdraws the more severe ones.
    """
    names = [each.name for each in thresholds]
    for override in (each for each in pairing.overrides.get(basin, ()) if each["action"] in ("raise", "withdraw")):
        if override["value"] not in names:
            raise OverrideError(
                f"overrides: basin {basin} has no threshold {override['value']}; choose from {', '.join(names)}",
                label(pairing.issues[-1]),
            )
        place, raises = names.index(override["value"]), override["action"] == "raise"
        for at in range(place + 1) if raises else range(place, len(names)):
            if thresholds[at].kind == thresholds[place].kind:
                thresholds[at] = replace(thresholds[at], ruling=raises)
    return thresholds


def stated_value(pairing: Pairing, basin: int, value: float, unit: str | None, place: str) -> float:
    """Convert a user's flow or water level to the forecasts' unit.

    `unit` may be omitted, unless the record and the forecasts have different units.
    """
    target, record = pairing.target, pairing.record
    gauge = record[target.name].attrs.get("units") if record is not None and pairing.gauged else None
    if not unit and gauge not in (None, pairing.unit):
        raise InputError(f"{place}: the {target.noun} could be in {gauge} or in {pairing.unit}; give its unit")
    if value < 0 and not target.signed:
        raise InputError(f"{place}: a flow of {value:g} is negative; give 0 or more")
    return value * pairing.factor(basin, pairing.spelled(unit or pairing.unit, place))


def _from_mapping(thresholds: Any) -> list[Stated]:
    if thresholds is not None and not isinstance(thresholds, Mapping):
        raise InputError(
            f"warnings.thresholds={thresholds} must give each a name, as in "
            "warnings.thresholds='{alert: 500, alarm: {return_period: 10}}'"
        )
    return [_checked(each, name, f"warnings.thresholds.{name}") for name, each in (thresholds or {}).items()]


def _from_table(path: TableSource) -> list[Stated]:
    table = SmallTable(path, "warnings.path")
    names = table.frame[table.needed("name")]
    keys = [key for key in _KEYS if table.heading(key) not in (None, names.name)]
    if "level" in keys and not table.unit("level") and len(set(keys) & set(_WAYS)) > 1:
        keys.remove("level")  # beside a flow, a column of that name without a unit ranks the warnings by severity
    columns: dict[str, list[Any]] = {}
    for key in keys:
        is_text = key in ("kind", "unit", "basin")
        columns[key] = (table.frame[table.needed(key)] if is_text else table.numbers(key, empty=np.nan)).tolist()
    stated = []
    for row, name in enumerate(names):
        cells = {key: values[row] for key, values in columns.items() if pd.notna(values[row]) and values[row] != ""}
        if "flow" in cells:
            cells.pop("level", None)  # agencies list both for one threshold
        unit = table.unit("level" if "level" in cells else "flow")
        name = f"{name:g}" if isinstance(name, float) else name
        stated.append(_checked({"unit": unit, **cells}, name, f"{table.source}, row {row + 1}"))
    return stated


def _checked(given: Any, name: object, place: str) -> Stated:
    """Check a threshold, and add its `name`, its `kind` and the `place` that error messages name.

    A flow or a water level also gets its `value` and `target`.
    """
    if not isinstance(given, Mapping):
        return _checked({"flow": given}, name, place) | {"target": None}
    if unknown := [key for key in given if key not in _KEYS]:
        raise InputError(f"{place}: there is no key {unknown[0]}; choose from {', '.join(_KEYS)}")
    stated = {key: value for key, value in given.items() if value is not None}
    ways = [way for way in _WAYS if way in stated]
    if len(ways) != 1 or not str(name).strip():
        raise InputError(f"{place}: a threshold needs a name and exactly one of {', '.join(_WAYS)}")
    for key in _BOUNDS.keys() & stated.keys():
        stated[key] = number_between(f"{place}: {key}", stated[key], *_BOUNDS[key])
    if (way := ways[0]) in ("flow", "level"):
        unit = stated.get("unit", "")
        is_level = way == "level" or (LEVEL.has_unit(unit) and not DISCHARGE.has_unit(unit))
        stated["value"] = number_between(f"{place}: {way}", stated[way], *_BOUNDS["value"])
        stated["target"] = LEVEL.name if is_level else DISCHARGE.name
    kind = stated.get("kind", "low" if stated.get("quantile", 1) < 0.5 else "flood")
    return {**stated, "name": str(name), "place": place, "kind": one_of("kind", kind, ("flood", "low"))}


def _defaults(pairing: Pairing, climate: BasinClimate) -> list[Stated]:
    what = "water" if pairing.target is LEVEL else "flow"
    defaults: dict[str, Stated] = {f"High {what}": {"quantile": 0.98}, f"Low {what}": {"quantile": 0.05}}
    if len(climate.annual_maxima) >= _YEARS_FOR_DEFAULT_FLOODS:
        defaults |= {f"{years}-year flood": {"return_period": years} for years in (2, 10)}
    else:
        defaults[f"Very high {what}"] = {"quantile": 0.998}
    return [_checked(each, name, "") for name, each in defaults.items()]


def _resolved(stated: Stated, pairing: Pairing, basin: int, climate: BasinClimate | None) -> tuple[float, str]:
    """The value, and where it comes from."""
    low, place, noun, name = stated["kind"] == "low", stated["place"], pairing.target.noun, pairing.basins[basin]
    if "value" in stated:
        if stated["target"] not in (None, pairing.target.name):
            raise InputError(f"{place}: is not a {noun}, as the others and the forecasts are; state all as one kind")
        return stated_value(pairing, basin, stated["value"], stated.get("unit"), place), ""
    if climate is None:
        raise InputError(
            f"{place}: needs a year or more of {noun} in basin {name} from before the forecasts; "
            f"give data.path and periods.train, or state a {noun}"
        )
    if "quantile" in stated:
        share = 100 * (stated["quantile"] if low else 1 - stated["quantile"])
        return climate.quantile(
            stated["quantile"]
        ), f"the river is {'lower' if low else 'higher'} {share:.3g} % of the time"
    extremes, period = climate.annual_minima if low else climate.annual_maxima, stated["return_period"]
    if len(extremes) < FEWEST_YEARS:
        raise InputError(
            f"{place}: a return period needs {FEWEST_YEARS} or more years of {noun}, but basin "
            f"{name} has {len(extremes)}; state a {noun} or a quantile"
        )
    if period > 3 * len(extremes):
        warn(
            f"{place}: a {period:g}-year {noun} is a rough estimate from {len(extremes)} years; state the official one"
        )
    mirrored = low and pairing.target.signed  # the Weibull fit needs a true zero; that of maxima needs none
    value = -return_flow(-extremes, period) if mirrored else return_flow(extremes, period, low=low)
    return float(value), f"return period {period:g} years"
