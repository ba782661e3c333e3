"""This module finds the issue time and the lead time of each row in a table of forecasts."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hydroprob.data import steps
from hydroprob.data.periods import label
from hydroprob.durations import HOUR
from hydroprob.errors import InputError, warn
from hydroprob.io import names, netcdf, numbers, runs, zones
from hydroprob.io.tables import Table, date_texts, dates
from hydroprob.io.tables.head import ABOVE


class Times(NamedTuple):
    """`kind` tells what `issued` is: `ours`, an issue time as we mean it; `first`, the start of the first step; or
    `reference`, an agency's reference time, which leaves open what the valid times label.
    """

    issued: np.ndarray
    leads: np.ndarray
    kind: str
    used: set[int]
    clock: zones.Clock
    window_hours: float | None = None


def read(table: Table) -> Times:
    options = table.options
    ours, reference, lead = (table.find(role) for role in ("issue_time", "reference_time", "lead_time"))
    issue = reference if ours is None or (reference is not None and options.stamps in ("end", "instant")) else ours
    used = {n for n in (ours, reference, lead) if n is not None}
    stamps = None
    if issue is None or table.find("time") is not None:
        stamps, columns = dates.table_times(table)
        used |= columns
    else:
        dates.drop_footer(table, issue)
    leads = None if lead is None else _leads(table, lead)
    if issue is None:
        assert stamps is not None
        _check_no_second_date(table, used)
        return _without_issue(table, stamps, leads, lead, used)
    if stamps is None and leads is None:
        raise InputError(
            f"{table.source}: no valid time is among {names.listed(table.headings)}, and no lead with a unit; name the "
            f"first with {options.key}.columns.time=..., or call the leads lead_hours or lead_days"
        )
    issues = dates.column_times(table, issue)
    keep = _keeps_clock(table, stamps or issues._replace(local=issues.local + leads))
    issued, clock = issues.settled(table, keep)
    if stamps is not None:
        ahead = stamps.settled(table, keep)[0] - issued
        if leads is not None and (ours is None or issue == ours) and (wrong := np.abs(ahead - leads) > HOUR).any():
            raise InputError(
                f"{table.place(int(wrong.argmax()), lead or 0)}: the issue time plus this lead is not the valid time; "
                f"correct it, or leave the leads out with {options.key}.columns.lead_time=none"
            )
        leads = ahead
    assert leads is not None
    window = options.window_hours
    if window is None and ours is not None and reference is not None:
        window = float((dates.column_times(table, reference).settled(table, keep)[0][0] - issued[0]) / HOUR)
    return Times(issued, leads, "ours" if issue == ours else "reference", used, clock, window)


def _check_no_second_date(table: Table, used: set[int]) -> None:
    """Of two columns of dates, one is most likely the issue time."""
    options, key = table.options, table.options.key
    if options.issue_time is not None or options.lead_hours is not None or options.leaves_out("issue_time"):
        return
    for n, heading in enumerate(table.headings[:20]):
        first = table.cell(0, n)
        if n not in used and not names.roles(heading) and not numbers.is_number(first) and date_texts.is_date(first):
            raise InputError(
                f"{table.source}: is {table.headings[min(used)]!r} or {heading!r} the issue time? Name it with "
                f"{key}.columns.issue_time, and the valid time with {key}.columns.time"
            )


def _keeps_clock(table: Table, valid: dates.Stamps) -> bool:
    """Return whether the times stay local instead of being converted to UTC.

    Daily values keep their dates. Hourly weather also stays local if it is averaged to days and the lines above the
    table give its time zone.
    """
    options = table.options
    becomes_days = options.key == "weather" and (options.step_hours or 24) == 24 and not options.day_start_hour
    return zones.keeps_dates(valid.local, options) or (becomes_days and valid.zone.origin == ABOVE)


def _without_issue(
    table: Table, stamps: dates.Stamps, leads: np.ndarray | None, lead: int | None, used: set[int]
) -> Times:
    options, key = table.options, table.options.key
    keep = _keeps_clock(table, stamps)
    valid, clock = stamps.settled(table, keep)
    window = options.window_hours
    if lead is not None:
        column = min(used - {lead}, default=lead)
        if leads is None or not ("time" in options.columns or names.rank(table.headings[column], "time") == 1):
            raise InputError(
                f"{table.source}: is {table.headings[column]!r} the issue time or the valid time? Give "
                f"{key}.columns.issue_time or {key}.columns.time, and name the leads lead_hours or lead_days"
            )
        return Times(valid - leads, leads, "ours", used, clock, window)
    if options.lead_hours is not None:
        leads = np.full(len(valid), steps.duration(options.lead_hours))
        if window is None and len(distinct := np.unique(valid)) > 1:
            window = min(float(np.diff(distinct).min() / HOUR), 24, options.lead_hours or 24)
        return Times(valid - leads, leads, "ours", used, clock, window)
    at, kind = _only_issue(valid, table, runs.given_issue_time(options, stamps.zone, keep))
    return Times(np.full(len(valid), at), valid - at, kind, used, clock, window)


def _only_issue(valid: np.ndarray, table: Table, given: np.datetime64 | None) -> tuple[np.datetime64, str]:
    """When a table without issue times was issued, and what kind of time that is."""
    key, stamps = table.options.key, np.unique(valid)
    is_declared = not table.options.stamps and table.stamps in ("end", "instant")
    if given is not None and is_declared and key == "weather":
        return given + steps.duration(table.options.step_hours or 24), "reference"
    if given is not None:
        return given, "reference" if is_declared else "ours"
    if len(stamps) < 2 or stamps[-1] - stamps[0] > 400 * steps.DAY:
        raise InputError(
            f"{table.source}: it has no issue times; add a column issue_time, or give {key}.lead_hours if each row is "
            f"another forecast, or {key}.issue_time if all are one"
        )
    named = runs.time_in_name(table.source, valid)
    at = stamps[0] - (stamps[1] - stamps[0]) if named is None else named
    warn(
        f"{table.source}: it has no issue time and is read as one forecast of {label(at)}; else give {key}.issue_time, "
        f"or {key}.lead_hours if each row is another forecast"
    )
    return at, "reference" if is_declared else "first" if at >= stamps[0] else "ours"


def _leads(table: Table, column: int) -> np.ndarray | None:
    """Leads as durations; None if they are bare numbers with no unit."""
    codes, texts = table.distinct(column)
    if any(re.search("[A-Za-z:]", text) for text in texts):
        leads = pd.to_timedelta([text[:40] for text in texts], errors="coerce").as_unit("ns").to_numpy()[codes]
        seconds = leads / np.timedelta64(1, "s")
    else:
        words = re.findall(r"(?i)(days?|hours?|minutes?|(?<![a-z])[dh])(?![a-z])", table.headings[column])
        size = netcdf.seconds_in(table.unit(column) or "") or netcdf.seconds_in(words[-1] if words else "")
        if size is None:
            return None
        seconds = table.numbers(column) * size
    if (wrong := ~(np.abs(seconds) < 1e9)).any():
        raise InputError(f"{table.place(int(wrong.argmax()), column)}: this is not a lead; write it like 24 or PT24H")
    return np.round(seconds).astype("timedelta64[s]").astype("timedelta64[ns]")
