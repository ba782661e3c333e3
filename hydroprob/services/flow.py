"""This module updates the flow, water level and rating curve in a folder, or takes the flow from the user's record."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import xarray as xr

from hydroprob import io
from hydroprob.data.records import source_of
from hydroprob.errors import InputError, warn, without_remedy
from hydroprob.files import atomic_path
from hydroprob.io.ratings import read_ratings
from hydroprob.services import kept
from hydroprob.services.client import ServiceError
from hydroprob.services.days import DAY, HOUR, Days
from hydroprob.services.site import Site
from hydroprob.services.usgs import APPROVED, PARAMETERS, READINGS, USGS

# Provisional values are revised, and ratings shift: both are asked for again this often.
_REVIEW = 7 * DAY
_LATEST = 3 * DAY  # a forecast depends on these days, so each run also asks for their corrections
_LONGEST_PAUSE = 60 * DAY  # the longest gap between two runs that is filled from readings


def update_series(
    usgs: USGS, site: Site, folder: Path, variable: str, first: pd.Timestamp, today: pd.Timestamp, notes: list[str]
) -> kept.DailyTable:
    """Fetch the new daily means, and fill the remaining days up to yesterday from the gauge's readings.

    If either request fails, the other and the stored values are used, with a note. Only the first fetch requires the
    daily flow.
    """
    table, yesterday = kept.DailyTable(folder / f"{variable}.csv", {variable: PARAMETERS[variable][2]}), today - DAY
    since, reviewed = (pd.Timestamp(site.fetched.get(f"{variable}_{key}", "2200")) for key in ("since", "reviewed"))
    is_new = first < since or (variable == "discharge" and (table.rows["source"] == READINGS).all())
    is_review = is_new or abs(today - reviewed) >= _REVIEW
    if is_review:
        approved = table.rows.index[table.rows["source"].str.startswith(APPROVED)]
        wanted = pd.date_range(first if is_new or approved.empty else approved[-1] + DAY, yesterday)
    else:
        wanted = table.lacking(reviewed - DAY, yesterday, lambda source: source != READINGS)
        wanted = wanted.union(table.lacking(today - _LATEST, yesterday, lambda source: source.startswith(APPROVED)))
    usgs.sensors = site.sensors
    failures: list[ServiceError] = []
    if len(wanted):
        with _noting(failures, may_fail=variable != "discharge" or len(table.rows) > 0):
            rows = usgs.daily(site.basin, variable, wanted[0], yesterday)
            # A provisional value that is no longer there was withdrawn, as under ice. An empty reply proves nothing.
            provisional = table.rows.index[table.rows["source"].str.startswith("provisional")]
            table.add(rows, provisional.intersection(wanted) if len(rows) else None)
    is_reviewed = is_review and not failures
    earliest = min(reviewed - DAY, today - _REVIEW) if is_review else reviewed - DAY
    wanted = table.lacking(max(earliest, today - _LONGEST_PAUSE), yesterday, bool)
    wanted = wanted.union(table.lacking(yesterday, yesterday, lambda source: source != READINGS))
    if len(wanted):
        with _noting(failures, may_fail=True):
            rows = usgs.readings(site.basin, variable, wanted[0], yesterday, site.days)
            table.add(rows.loc[rows.index.intersection(wanted)])
    if failures and (variable == "discharge" or len(table.rows)):
        until = f"ends on {table.rows.index[-1]:%Y-%m-%d}" if len(table.rows) else "is empty"
        notes.append(f"{without_remedy(failures[0])}; the record of {variable} {until}, and the next run asks again.")
    if is_reviewed:
        site.fetched |= {
            f"{variable}_since": f"{min(first, since):%Y-%m-%d}",
            f"{variable}_reviewed": f"{today:%Y-%m-%d}",
        }
    site.save(folder)
    return table


@contextmanager
def _noting(failures: list[ServiceError], may_fail: bool) -> Iterator[None]:
    try:
        yield
    except ServiceError as error:
        if not may_fail:
            raise
        failures.append(error)


def update_rating(usgs: USGS, site: Site, folder: Path, today: pd.Timestamp) -> Path | None:
    """Update the rating curve. A failure only gives a warning, because a flow forecast does not need it."""
    path = folder / "rating.csv"
    if abs(today - pd.Timestamp(site.fetched.get("rating", "1900"))) >= _REVIEW:
        try:
            if (rating := usgs.rating(site.basin)) is not None:
                read_ratings(rating, kind="table")  # keep none that would stop a forecast
                with atomic_path(path) as partial:
                    io.write_csv(rating, partial)
            site.fetched["rating"] = f"{today:%Y-%m-%d}"
            site.save(folder)
        except InputError as error:
            warn(f"the rating was not fetched: {error}")
    return path if path.exists() else None


def own_basin(record: xr.Dataset) -> str:
    if not any(name in record for name in PARAMETERS):
        raise InputError(
            f"{source_of(record)}: it has no flow or level; name the column with data.columns.discharge=..."
        )
    if record.sizes["basin"] > 1:
        raise InputError(
            f"{source_of(record)}: it has {record.sizes['basin']} basins; choose one with data.basins=[...]"
        )
    return str(record["basin"].values[0])


def own_series(record: xr.Dataset, days: Days) -> pd.DataFrame:
    """Return the daily flow and water level of the user's record, with units in the headings.

    Sub-daily time stamps are taken as UTC.
    """
    times, step = pd.DatetimeIndex(record["time"].values), record.attrs["step_hours"] * HOUR
    columns = {}
    for name in (name for name in PARAMETERS if name in record):
        values = record[name].values[0].astype(float)
        if step < DAY:  # `means` takes the time at which a step ends, and skips the first value.
            series = days.means(
                pd.date_range(times[0], periods=len(times) + 1, freq=step), values[[0, *range(len(values))], None]
            )[0]
        else:
            series = pd.Series(values, _dates(times, days, source_of(record)))
        columns[f"{name} ({record[name].attrs['units']})"] = series
    return pd.DataFrame(columns).dropna(how="all")


def _dates(times: pd.DatetimeIndex, days: Days, source: str) -> pd.DatetimeIndex:
    """A daily time stamp is a date, or the time in UTC at which the gauge's day begins."""
    hour = times[0].hour
    if hour in (0, days.start_hour):
        return times.floor("D")
    nearest = days.of(times + DAY / 2)
    if abs(days.starts(nearest[:1])[0] - times[0]) <= HOUR:
        return nearest
    if hour != 12:
        warn(f"{source}: its days are stamped {hour:02}:00; if they begin then, give services.day_start_hour={hour}")
    return times.floor("D")
