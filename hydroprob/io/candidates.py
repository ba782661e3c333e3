"""This module decides which series of a file is the flow, the rain or the temperature, in tables, NetCDF and PI-XML."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hydroprob.data import records, units
from hydroprob.errors import InputError, warn
from hydroprob.io import names
from hydroprob.io.names import Meaning
from hydroprob.io.options import Options

# Parts of precipitation that are added to rain, and the extremes that give a mean temperature.
PARTS = ("snowfall", "showers")
EXTREMES = ("temperature_min", "temperature_max")
WEATHER_ROLES = (*records.WEATHER, *EXTREMES, *PARTS)
RECORD_ROLES = (*WEATHER_ROLES, *records.FLOWS, "level")
_GAUGE_ID = re.compile(r"\w{0,20}\d{3}\w{0,20}")
_NOT_THE_FLOW = re.compile(r"(?i)min|max|peak|pointe|release|outflow|spill|error|std|uncert|lower|upper|limit|thresh")


class NothingToRead(InputError):
    """A file has no series with a known name. Within a folder, such a file is skipped."""


@dataclass(eq=False)
class Candidate:
    """A series that a file offers. `content` finds out whether it holds `numbers`, `words` or is `blank`.

    `alias` is another name that the file has for it, such as a standard name. `place` is for the reader to find it by.
    """

    name: str
    place: Any
    unit: str | None = None
    unit_origin: str = ""
    meaning: Meaning = Meaning()  # noqa: RUF009
    alias: str = ""
    content: Callable[[], str] = lambda: "numbers"

    @property
    def is_generic(self) -> bool:
        return self.meaning.role == "value" or bool({"value", "mean"} & set(names.roles(self.name)))


def quantity(role: str) -> str:
    """The variable whose units and keys a role shares."""
    return "precipitation" if role in PARTS else "temperature" if role in EXTREMES else role


def suits(unit: str | None, role: str) -> bool:
    if role == "level":
        return units.level_factor(unit or "") is not None
    parsed = units.parse(unit or "")
    if parsed is None:
        return False
    if role in records.FLOWS:
        return parsed.kind != "temperature" and not units.is_level(parsed.name)
    return parsed.kind == ("temperature" if quantity(role) == "temperature" else "depth")


def choose(
    offered: Sequence[Candidate], roles: Sequence[str], options: Options, source: object
) -> dict[str, Candidate]:
    """Choose the series for each role. A total is preferred to its parts, and a mean to its extremes."""
    found: dict[str, Candidate] = {}
    for role in roles:
        whole = found.get(quantity(role))
        if role in PARTS and whole and not names.is_rain(f"{whole.name} {whole.alias}"):
            continue
        if role in EXTREMES and whole and whole.content() == "numbers":
            continue
        best = _best(role, [each for each in offered if each not in found.values()], options, source)
        if role == "level" and role not in options.columns and found:  # An unclear water level is skipped.
            best = [each for each in best if len(best) == 1 and suits(options.units.get(role) or each.unit, role)]
        names.only(role, [each.name for each in best], options, source)
        found |= {role: best[0]} if best else {}
    if set(EXTREMES) <= set(found):
        found.pop("temperature", None)
    return found


def _best(role: str, offered: list[Candidate], options: Options, source: object) -> list[Candidate]:
    meanings = {n: each.meaning for n, each in enumerate(offered)}
    aliases = {n: each.alias for n, each in enumerate(offered)}
    groups = names.ranked(role, [each.name for each in offered], options, meanings, aliases)
    ranked = [(place, offered[n]) for place, group in enumerate(groups) for n in group]
    for _, each in ranked:
        if each.content() == "words" and role in options.columns:
            raise InputError(f"{source}: {each.name!r} holds no numbers; give another {options.key}.columns.{role}")
        if each.content() == "words" and role != "level":
            warn(f"{source}: {each.name!r} holds words and no numbers, so it is not read as {role}")
    ranked = [(place, each) for place, each in ranked if each.content() != "words"]
    preferences: list[Callable[[Candidate], bool]] = [
        lambda each: each.unit is None or suits(each.unit, role),
        lambda each: not any(names.is_called(each.name, name) for name in options.inputs),
        lambda each: each.content() == "numbers",
    ]
    for prefers in preferences:
        ranked = [(place, each) for place, each in ranked if prefers(each)] or ranked
    best = [each for place, each in ranked if place == ranked[0][0]]
    if best and best[0].content() == "blank":
        return best[:1]
    volumes = [each for each in best if units.is_volume(each.unit or "")]
    return volumes if len(volumes) == 1 and all(each.unit for each in best) else best


def flows_by_unit(offered: Sequence[Candidate], found: dict[str, Candidate], options: Options) -> list[Candidate]:
    """Where no name says which series is the flow: those whose unit says so, a plain `value` before the others."""
    if "discharge" in found or "discharge" in options.columns:
        return []
    free = [
        each
        for each in offered
        if each not in found.values()
        and each.meaning.role in (None, "value")
        and (each.is_generic or not names.roles(each.name))
        and not _NOT_THE_FLOW.search(each.name)
        and not any(names.is_called(each.name, name) for name in options.inputs)
    ]
    is_told = "discharge" in options.units and not found
    by_gauge = are_gauges(offered)

    def is_flow(one: Candidate) -> bool:
        if one.unit:
            return units.is_volume(one.unit)
        return is_told and (one.is_generic or by_gauge or _is_alone(one, offered))

    flows = [each for each in free if is_flow(each) and each.content() != "words"]
    return [each for each in flows if each.is_generic] or flows


def are_gauges(offered: Sequence[Candidate]) -> bool:
    """Whether every series is called by an id, such as 912101A. In a table's rows, numbers are codes of parameters."""
    return all(_GAUGE_ID.fullmatch(each.name) and getattr(each.place, "rows", None) is None for each in offered)


def _is_alone(one: Candidate, offered: Sequence[Candidate]) -> bool:
    return all(each is one or each.content() != "numbers" for each in offered)


def inputs(offered: Sequence[Candidate], options: Options, source: object) -> dict[str, Candidate]:
    """The further series that the user asks for by name."""
    found: dict[str, Candidate] = {}
    for name in options.inputs:
        called = [each for each in offered if each.name == name]
        called = called or [each for each in offered if names.is_called(each.name, name)]
        if len(called) > 1:
            raise InputError(f"{source}: {called[0].name!r} and {called[1].name!r} are both {name!r}; rename one")
        found |= {name: called[0]} if called and name not in (*records.SERIES, "level") else {}
    return found


def unit_of(role: str, said: str | None, column: str, options: Options, source: str) -> tuple[str, str | None]:
    """The user's unit, else the file's, and where it came from if not the file. Only weather has a usual unit."""
    name = quantity(role)
    key = f"{options.key}.units" + ("" if options.key == "forecasts" else f".{name}")
    if given := options.units.get(role) or options.units.get(name):
        if said and units.parse(said) and units.parse(given) not in (None, units.parse(said)):
            warn(f"{source}: {column!r} is read as {key}={given}, though the file says {said}")
        return given, key
    if said:
        return said, None
    if name == "level":
        raise InputError(f"{source}: the unit of level in {column!r} is not given; set {key}= to m, cm or ft")
    if name not in records.WEATHER:
        raise InputError(
            f"{source}: the unit of flow in {column!r} is not given; set {key}= to m3/s, l/s, cfs, mm/d or another"
        )
    usual = "degC" if name == "temperature" else "mm"
    warn(f"{source}: {column!r} has no unit and is read as {usual.replace('mm', 'mm per step')}; else give {key}")
    return usual, "an assumption, as the file gives none"
