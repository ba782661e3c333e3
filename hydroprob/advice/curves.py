"""This module computes the expected annual damage from flood frequency, rating and stage-damage tables."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from hydroprob.advice.small_tables import SmallTable, TableSource, hours_in
from hydroprob.data.targets import METRES
from hydroprob.data.units import flow_factor
from hydroprob.decisions.damage import Curve, damage_at, expected_annual_damage
from hydroprob.errors import InputError


def annual_damage(
    frequency: TableSource, rating: TableSource, damage: TableSource, *, area_km2: float | None = None
) -> pd.DataFrame:
    """Compute the expected annual flood damage with perfect warnings, for each mitigation time.

    The mitigation time is the time that people have to act on a warning, and 0 means no warning. Each of the three
    tables is a file or a DataFrame. A column's unit goes in its heading, as in `flow (m3/s)`.

    - `frequency` is the flood frequency curve, with the columns `return_period` (years) and `flow`. The annual
      exceedance `probability` may replace the return period.
    - `rating` is the rating curve, with the columns `flow` and `stage`.
    - `damage` holds the stage-damage curves. It has the columns `stage`, `mitigation_hours` and `damage`, or else
      `stage` and one column per mitigation time, with headings such as `no warning` and `6 h`.
    - `area_km2` is the catchment area. It is needed only if one table gives flow as a depth and another as a volume.

    The result has one row per value of `mitigation_hours`. Its `damage` is in the currency of the damage table per
    year. The columns `flow` and `stage` say where damage begins, and `unit` and `stage_unit` give their units.
    """
    floods, gauge, losses = (
        SmallTable(frequency, "frequency"),
        SmallTable(rating, "rating"),
        SmallTable(damage, "damage"),
    )
    stages = Curve(gauge.numbers("flow"), gauge.numbers("stage"), names=("flow", "stage"), source=gauge.source)
    flows = _frequency(floods)
    if len(units := _units(floods, gauge, "flow")) == 2:
        flows = Curve(
            flows.x, flows.y * flow_factor(units[0], units[1], area_km2, None, floods.source), source=floods.source
        )
    scale = 1.0
    if len(units := _units(losses, gauge, "stage")) == 2:
        if not set(units) <= METRES.keys():
            raise InputError(f"{losses.source} gives stage in {units[0]}, {gauge.source} in {units[1]}; use one unit")
        scale = METRES[units[0]] / METRES[units[1]]
    curves = {hours: Curve(c.x * scale, c.y, flat=True, source=losses.source) for hours, c in _damages(losses).items()}

    unwarned = curves[0]
    if not unwarned.y[-1] > 0:
        raise InputError(f"{losses.source}: there is no damage at any stage, so a warning has nothing to save")
    onset = unwarned.x[max(int((unwarned.y > 0).argmax()) - 1, 0)]
    annual = [expected_annual_damage(flows, stages, curve) for curve in curves.values()]
    flow = float(Curve(stages.y, stages.x)(onset))
    begins = {"flow": flow, "unit": gauge.unit("flow"), "stage": onset, "stage_unit": gauge.unit("stage")}
    return pd.DataFrame({"mitigation_hours": list(curves), "damage": annual, **begins})


def read_annual_damage(source: TableSource) -> tuple[np.ndarray, np.ndarray]:
    """Return the mitigation times in hours, rising from 0, and the expected annual damage of each."""
    table = SmallTable(source, "annual_damage")
    hours, damage = table.hours("mitigation_hours", empty=0), table.numbers("damage")
    _check_mitigation(hours, table.source)
    order = np.argsort(hours, kind="stable")
    hours, damage = hours[order], damage[order]
    if (wrong := (np.diff(hours) == 0) | (np.diff(damage) > 1e-9 * damage[0]) | (damage[1:] < 0)).any():
        first, second = (f"{damage[n]:g} at {hours[n]:g} h" for n in wrong.argmax() + np.arange(2))
        raise InputError(
            f"{table.source}: the curve is not monotone: damage is {first} but {second}; it must fall towards zero or "
            "stay level as the mitigation time rises, so correct or remove one of these rows"
        )
    return hours, damage


def _units(first: SmallTable, second: SmallTable, role: str) -> list[str]:
    """The distinct units of a column that two tables share."""
    for bare, other in ((first, second), (second, first)):
        if other.unit(role) and not bare.unit(role):
            raise InputError(f"{bare.source}: {role} has no unit; head its column like `{role} ({other.unit(role)})`")
    return list(dict.fromkeys([first.unit(role), second.unit(role)]))


def _frequency(table: SmallTable) -> Curve:
    if table.heading("return_period") or not table.heading("probability"):
        years = table.numbers("return_period")
    else:
        chance = table.numbers("probability") / (100 if table.unit("probability") == "%" else 1)
        if not ((chance > 0) & (chance <= 1)).all():
            raise InputError(f"{table.source}: probability must be above 0 and at most 1, or be headed with (%)")
        years = 1 / chance
    return Curve(years, table.numbers("flow"), names=("return period", "flow"), source=table.source)


def _damages(table: SmallTable) -> dict[float, Curve]:
    stage = table.numbers("stage")
    if table.heading("mitigation_hours"):
        hours, damage = table.hours("mitigation_hours", empty=0), table.numbers("damage")
    else:
        headings = [each for each in table.frame.columns if each != table.heading("stage")]
        hours = np.repeat([_hours_of(str(each), table.source) for each in headings], len(stage))
        damage = np.ravel([table.column(each) for each in headings])
        stage = np.tile(stage, len(headings))
    _check_mitigation(hours, table.source)
    if (damage < 0).any():
        raise InputError(f"{table.source}: a damage of {damage.min():g} is negative; give losses as positive numbers")
    curves = {}
    for each in np.unique(hours).tolist():
        own, source = hours == each, f"{table.source}, mitigation time {each:g} h"
        curves[each] = Curve(stage[own], damage[own], flat=True, names=("stage", "damage"), source=source)
    for shorter, longer in pairwise(curves):
        worse = damage_at(curves[longer], stage) > damage_at(curves[shorter], stage) * (1 + 1e-9)
        if worse.any():
            raise InputError(
                f"{table.source}: the curves are not monotone in mitigation time: at stage {stage[worse][0]:g} the "
                f"damage is higher with {longer:g} h than with {shorter:g} h; correct one of them"
            )
    return curves


def _hours_of(heading: str, source: str) -> float:
    """The mitigation time in a heading such as `no warning`, `6 h` or `damage_2d (GBP)`."""
    if found := re.search(r"(\d+(?:\.\d+)?)[ _]*([a-z]*)", heading.lower()):
        return float(found[1]) * hours_in(found[2], f"{source}, column {heading!r}")
    if re.match(r"(damage[ _]*)?(no[ _-]?warning|none)|damage\s*(\(|$)", heading.lower()):
        return 0.0
    raise InputError(f"{source}: the column {heading!r} names no mitigation time; head it like `no warning` or `6 h`")


def _check_mitigation(hours: np.ndarray, source: str) -> None:
    if not len(hours) or hours.min() != 0 or hours.max() == 0:
        raise InputError(f"{source}: needs the damage at a mitigation time of 0 h (no warning) and at longer ones")
