"""Which columns of a table hold the forecast: one for all, one per member, or one per quantile."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hydroprob.errors import InputError
from hydroprob.io import grids, names, runs
from hydroprob.io.tables import Table

_NUMBERED = re.compile(r"(.*?)[ _.#-]*(\d{1,9})")
_LEVEL = re.compile(r"(?i)(?:(?:discharge|flow)[ _]?)?(q|p|quantile|percentile|)[ _=]?(\d{1,2}(?:[.,]\d+)?) ?(%?)")
_MEMBER_WORDS = re.compile(r"(fc|fcst|fcast|forecast|predicted|ens|ensemble|member|mem|trace)+m?$|^(fc|forecast)")


class Columns(NamedTuple):
    """Columns that differ along `axis`, where they have `labels`."""

    positions: list[int]
    axis: str
    labels: np.ndarray


def find(table: Table, roles: tuple[str, ...], used: set[int]) -> dict[str, Columns]:
    """The columns of each variable, by its name in our files."""
    free = {n: names.split_unit(heading)[0] for n, heading in enumerate(table.headings) if n not in used and heading}
    found = {}
    if "discharge" in roles and "discharge" not in table.options.columns and (levels := _quantiles(table, free)):
        found["discharge_quantile"] = levels
        free = {n: name for n, name in free.items() if n not in levels.positions}
    for role in roles:
        if table.options.columns.get(role, "").lower() == "none":
            continue
        if columns := _members(table, free, role) or (
            None if "discharge_quantile" in found else _single(table, free, role)
        ):
            found[role] = columns
        elif role in table.options.columns:
            found = {}
            roles = (role,)
            break
    if not found:
        raise InputError(
            f"{table.source}: no column was recognised as forecast {roles[0]} among {names.listed(table.headings)}; "
            f"give its name, or what the members' names begin with, as {table.options.key}.columns.{roles[0]}=..."
        )
    return found


def _quantiles(table: Table, free: dict[int, str]) -> Columns | None:
    """`q0.05`, `5%`, or `q05` and `p90` unless their numbers simply count."""
    found = {n: level for n, name in free.items() if (level := _LEVEL.fullmatch(name))}
    numbers = np.array([float(level[2].replace(",", ".")) for level in found.values()])
    in_percent = any(level[3] for level in found.values())
    are_shares = len(found) > 0 and ((numbers > 0) & (numbers < 1)).all() and not in_percent
    are_named = len(found) > 1 and all(level[1] for level in found.values()) and numbers.min() > 0
    if not (in_percent or are_shares or (are_named and np.median(np.diff(np.sort(numbers))) > 1)):
        return None
    order = numbers.argsort()
    return Columns(
        [list(found)[n] for n in order], "quantile", np.round(numbers[order] / (1 if are_shares else 100), 9)
    )


def _members(table: Table, free: dict[int, str], role: str) -> Columns | None:
    families: dict[str, list[int]] = defaultdict(list)
    for n, name in free.items():
        if (numbered := _NUMBERED.fullmatch(re.sub(r"(?i) in \w+ (?=\d+$)", " ", name))) and not names.is_observed(
            name
        ):
            families[names.plain(numbered[1])].append(n)
    if wanted := table.options.columns.get(role):
        stems = [stem for stem in families if stem == names.plain(wanted)]
    else:
        stems = [stem for stem in families if len(families[stem]) > 1 or stem.endswith("member")]
        meanings = {stem: names.roles(_MEMBER_WORDS.sub("", stem)) or names.roles(stem[:-1]) for stem in stems}
        unknown = [stem for stem in stems if not set(meanings[stem]) & set(grids.WEATHER) and role == "discharge"]
        stems = [stem for stem in stems if role in meanings[stem]] or unknown
    if len(stems) > 1:
        raise InputError(
            f"{table.source}: the columns {stems[0]}... and {stems[1]}... could both be members; choose with "
            f"{table.options.key}.columns.{role}=..."
        )
    if not stems:
        return None
    if not wanted and re.search("(day|lead|hour|step)s?$", stems[0]):
        raise InputError(f"{table.source}: the columns {stems[0]}... look like leads; give each lead a row of its own")
    control = re.compile(f"({re.escape(stems[0])}{'|' if role == 'discharge' else ''})(control|ctrl|cf)")
    positions = [n for n, name in free.items() if control.fullmatch(names.plain(name))] + families[stems[0]]
    labels = runs.member_labels([re.sub(r".*\D(?=\d+$)", "", free[n]) for n in positions])
    return Columns(positions, "member", labels if len(set(labels)) == len(positions) else np.arange(len(positions)))


def _single(table: Table, free: dict[int, str], role: str) -> Columns | None:
    """An observation beside a forecast is never taken for it."""
    positions = [n for n, name in free.items() if role in table.options.columns or not names.is_observed(name)]
    headings = [table.headings[n] for n in positions]
    marked = {each: _MEMBER_WORDS.sub("", names.plain(names.split_unit(each)[0])) for each in headings}
    forecast = [n for n, each in enumerate(headings) if marked[each] != names.plain(names.split_unit(each)[0])]
    found = None
    if role not in table.options.columns:
        found = next((n for n in forecast if names.rank(marked[headings[n]], role)), None)
    for meaning in (
        ("value", "simulated", role) if role == "discharge" and role not in table.options.columns else (role,)
    ):
        found = names.find(meaning, headings, table.options, table.source) if found is None else found
    return None if found is None else Columns([positions[found]], "member", np.zeros(1, dtype=int))
