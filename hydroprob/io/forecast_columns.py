"""This module finds the columns of a table that hold the forecast: a single one, or one per member or quantile."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hydroprob.data import units
from hydroprob.errors import InputError
from hydroprob.io import candidates, names, runs
from hydroprob.io.candidates import Candidate
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table, series

_NUMBERED = re.compile(r"(.*?)[ _.#-]*(\d{1,9})")
_QUANTILE = re.compile(
    r"(?i)(?:(?:discharge|flow|level|stage)[ _]?|(?P<stem>.+?)[ _.](?=(?:q|p|pct|quantile|percentile)[ _=]?\d))??"
    r"(?P<word>q|p|pct|quantile|percentile|exc[a-z]*|)[ _=]?(?P<number>\d{1,3}(?:[.,]\d+)?) ?(?P<percent>%?)"
)
_MEMBER_WORDS = re.compile(r"(fc|fcst|fcast|forecast|predicted|ens|ensemble|member|mem|trace)+m?$|^(fc|forecast)")


class Columns(NamedTuple):
    """Columns that differ along `axis`, where they have `labels`. They may hold a variable in some `rows` only."""

    positions: list[int]
    axis: str
    labels: np.ndarray
    rows: np.ndarray | None
    name: str
    unit: str | None
    unit_origin: str
    meaning: Meaning


def find(table: Table, roles: tuple[str, ...], used: set[int]) -> dict[str, Columns]:
    """The columns of each variable, by its name in our files."""
    found = _in_rows(table, roles) or _in_columns(table, roles, series.by_column(table, used))
    lacking = [role for role in roles if role in table.options.columns and not table.options.leaves_out(role)]
    lacking = [role for role in lacking if role not in found]
    if lacking or not found:
        role, offered = (lacking or roles)[0], [each.name for each in series.by_parameter(table)] or table.headings
        raise InputError(
            f"{table.source}: no column was recognised as forecast {role} among {names.listed(offered)}; give its "
            f"name, or what the members' names begin with, as {table.options.key}.columns.{role}=..."
        )
    is_bare = "level" in found and not (
        found["level"].unit or "level" in (*table.options.units, *table.options.columns)
    )
    return {name: each for name, each in found.items() if not (name == "level" and is_bare and len(found) > 1)}


def _in_rows(table: Table, roles: tuple[str, ...]) -> dict[str, Columns]:
    offered = series.by_parameter(table)
    singles = {role: _single(table, offered, role) for role in roles} if offered else {}
    return _needed({role: _columns(table, [each], "member") for role, each in singles.items() if each})


def _in_columns(table: Table, roles: tuple[str, ...], offered: list[Candidate]) -> dict[str, Columns]:
    if len({each.name for each in series.by_parameter(table)}) > 1:
        return {}
    # Quantiles are set aside first, since `level q0.1`, `level q0.2` would pass for members of the flow.
    of_role = {
        role: _quantiles(table, [each for each in offered if _is_level(each) == (role == "level")])
        for role in roles
        if role in ("discharge", "level") and role not in table.options.columns
    }
    taken = {position for each in of_role.values() if each for position in each.positions}
    found, offered = {}, [each for each in offered if each.place.column not in taken]
    for role in (role for role in roles if not table.options.leaves_out(role)):
        quantiles, members = of_role.get(role), _members(table, offered, role)
        if quantiles and not (members and len(members.positions) > len(quantiles.positions)):
            found[f"{role}_quantile"] = quantiles  # Fewer quantiles than members only summarise those.
        if not (members or quantiles) and (single := _single(table, offered, role)):
            members = _columns(table, [single], "member")
        if members:
            found[role] = members
            taken = set(members.positions)
            offered = [each for each in offered if each.place.column not in taken]
    return _needed(found)


def _is_level(candidate: Candidate) -> bool:
    return units.is_level(candidate.unit or "") or candidate.name.lower().startswith(("level", "stage"))


def _needed(found: dict[str, Columns]) -> dict[str, Columns]:
    has_total = "precipitation" in found and not names.is_rain(found["precipitation"].name)
    return {name: each for name, each in found.items() if not (has_total and name in candidates.PARTS)}


def _columns(table: Table, own: list[Candidate], axis: str, labels: np.ndarray | None = None) -> Columns:
    said = {each.unit: each.unit_origin for each in own if each.unit}
    if len({units.parse(each) or each for each in said}) > 1:
        raise InputError(f"{table.source}: one variable is in {names.listed(sorted(said))}; use one unit")
    unit, origin = next(iter(said.items()), None) or series.unit_beside(table.part(own[0].place.rows))
    if not said and table.options.key == "weather":  # One unit beside the table cannot be that of all its weather.
        unit = None
    name = own[0].name + (f" and {len(own) - 1} more" if len(own) > 1 else "")
    labels = np.zeros(1, dtype=int) if labels is None else labels
    return Columns(
        [each.place.column for each in own], axis, labels, own[0].place.rows, name, unit, origin, own[0].meaning
    )


def _bare(candidate: Candidate) -> str:
    return names.split_unit(candidate.name)[0]


def _quantiles(table: Table, offered: list[Candidate]) -> Columns | None:
    """Find quantile columns such as `q0.05` or `5%`. `q05` and `p90` count too, unless numbered consecutively."""
    found = {each: level for each in offered if (level := _QUANTILE.fullmatch(_bare(each)))}
    stems = {level["stem"] or "" for level in found.values()}
    stems = {stem for stem in stems if not set(names.roles(stem)) & set(candidates.WEATHER_ROLES)}
    stems = {stem for stem in stems if {"discharge", "level"} & set(names.roles(stem))} or stems
    found = {each: level for each, level in found.items() if (level["stem"] or "") == min(stems, default=None)}
    numbers = np.array([float(level["number"].replace(",", ".")) for level in found.values()])
    in_percent = any(level["percent"] for level in found.values())
    are_shares = len(found) > 0 and ((numbers > 0) & (numbers < 1)).all() and not in_percent
    are_named = len(found) > 1 and all(level["word"] for level in found.values()) and numbers.min() > 0
    if not (in_percent or are_shares or (are_named and np.median(np.diff(np.sort(numbers))) > 1)):
        return None
    if numbers.max() > 100 and (in_percent or numbers.min() + numbers.max() != 1000):
        return None
    levels = numbers / (1 if are_shares else 100 if numbers.max() <= 100 else 1000)
    is_exceedance = [level["word"].lower().startswith("exc") for level in found.values()]
    by_level = dict(zip(np.round(np.where(is_exceedance, 1 - levels, levels), 9), found, strict=True))
    stem = names.plain(min(stems))
    if medians := [each for each in offered if names.plain(_bare(each)) in ("median", f"{stem}median")]:
        by_level.setdefault(0.5, medians[0])
    return _columns(table, [by_level[each] for each in sorted(by_level)], "quantile", np.array(sorted(by_level)))


def _members(table: Table, offered: list[Candidate], role: str) -> Columns | None:
    """Columns whose names differ in a number, with the control run before them."""
    families: dict[str, list[Candidate]] = defaultdict(list)
    for each in offered:
        numbered = _NUMBERED.fullmatch(re.sub(r"(?i) in \w+ (?=\d+$)", " ", _bare(each)))
        if numbered and not names.is_observed(each.name) and each.meaning.role is None:
            families[names.plain(numbered[1])].append(each)
    if not (stems := _stem(table, families, role)):
        return None
    stem = stems[0]
    spellings = [f"({re.escape(stem)}{'|' if role == 'discharge' else ''})(control|ctrl|ctl|cf)"]
    spellings += [f"{re.escape(stem.removesuffix('member'))}(control)?"] if re.fullmatch(".+member", stem) else []
    spellings += [f"{re.escape(stem[:-1])}c0+"] if stem.endswith("p") else []
    controls = [each for each in offered if re.fullmatch("|".join(spellings), names.plain(_bare(each)))]
    numbers = [re.sub(r".*\D(?=\d+$)", "", _bare(each)) for each in families[stem]]
    _check_not_quantiles(table, families[stem], role)
    own, labels = controls + families[stem], runs.member_labels(["0"] * len(controls) + numbers)
    return _columns(table, own, "member", labels if len(set(labels)) == len(own) else np.arange(len(own)))


def _check_not_quantiles(table: Table, family: list[Candidate], role: str) -> None:
    """Reject weather quantiles as members: they do not say which value follows which from one day to the next."""
    levels = [found for each in family if (found := _QUANTILE.fullmatch(_bare(each))) and found["word"]]
    numbers = sorted(float(level["number"].replace(",", ".")) for level in levels)
    if len(levels) == len(family) > 1 and numbers[0] > 0 and np.median(np.diff(numbers)) >= 5:
        raise InputError(
            f"{table.source}: {names.listed([each.name for each in family], 3)} are quantiles, which cannot serve as "
            f"members; give the members, or choose one column as in {table.options.key}.columns.{role}="
            f"{_bare(family[len(family) // 2])}"
        )


def _stem(table: Table, families: dict[str, list[Candidate]], role: str) -> list[str]:
    """What the names of a variable's members begin with, if it has any. Members with no known name are flow."""
    if wanted := table.options.columns.get(role):
        return [stem for stem in families if names.plain(wanted) in (stem, stem.removesuffix("member"))][:1]
    stems = [stem for stem in families if len(families[stem]) > 1 or stem.endswith("member")]
    meant = {stem: bare if names.roles(bare := _MEMBER_WORDS.sub("", stem)) else stem[:-1] for stem in stems}
    best = [stems[n] for group in names.ranked(role, list(meant.values()), table.options)[:1] for n in group]
    if not best and role == "discharge":
        best = [stem for stem in stems if not set(names.roles(meant[stem])) & {*candidates.WEATHER_ROLES, "level"}]
    if len(best) > 1:
        raise InputError(
            f"{table.source}: the columns {best[0]}... and {best[1]}... could both be members; choose with "
            f"{table.options.key}.columns.{role}=..."
        )
    if best and re.search("(day|lead|hour|step)s?$", best[0]):
        raise InputError(f"{table.source}: the columns {best[0]}... look like leads; give each lead a row of its own")
    return best


def _single(table: Table, offered: list[Candidate], role: str) -> Candidate | None:
    """Find the one column of a deterministic forecast. Observations are skipped, unless the user names them."""
    options = table.options
    if role in options.columns:
        return candidates.choose(offered, [role], options, table.source).get(role)
    offered = [each for each in offered if not names.is_observed(_bare(each))]
    for each in offered:
        unmarked = _MEMBER_WORDS.sub("", name := names.plain(_bare(each)))
        if unmarked != name and names.rank(unmarked, role):
            return each
    for meaning in ("value", "simulated", role) if role == "discharge" else (role,):
        if found := candidates.choose(offered, [meaning], options, table.source):
            return found[meaning]
    flows = candidates.flows_by_unit(offered, {}, options) if role == "discharge" else []
    return flows[0] if len(flows) == 1 else None
