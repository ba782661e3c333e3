"""This module updates the weather in a folder: today's ensemble, past weather, and an archive of forecasts."""

from pathlib import Path

import pandas as pd
import xarray as xr

from hydroprob import io
from hydroprob.errors import warn, without_remedy
from hydroprob.services import days, kept
from hydroprob.services.client import ServiceError
from hydroprob.services.days import DAY
from hydroprob.services.dynamical import Dynamical
from hydroprob.services.open_meteo import (
    ANALYSIS,
    PAST_DAYS,
    REANALYSIS,
    REANALYSIS_DELAY_DAYS,
    REANALYSIS_START,
    OpenMeteo,
)
from hydroprob.services.site import Site
from hydroprob.words import counted

ENSEMBLE_MEAN = "ensemble_mean"
_DAYS_PER_REQUEST = 366
_RECENT_DAYS = 60  # how far back the analysis stands in for a reanalysis that is late
# A run is ready after up to 9 hours, and the rarest ensembles run once a day.
_OLDEST_RUN = pd.Timedelta(hours=40)
_LATE_RUN_DAYS = 3  # an archive's newest runs may still grow


class NoEnsemble(ServiceError):
    """Today's ensemble could not be fetched. `folder` holds those of earlier days, if there are any."""

    def __init__(self, message: str, folder: Path) -> None:
        super().__init__(message)
        self.folder = folder


def update_ensemble(
    service: OpenMeteo, site: Site, table: kept.DailyTable, today: pd.Timestamp, notes: list[str]
) -> Path:
    """Keep the first whole ensemble that is fetched on each day."""
    path = table.path.parent / "ensembles" / str(service.settings.ensemble) / f"{today:%Y-%m-%d}.nc"
    if not path.exists() or _shortfall(path):
        _fetch_ensemble(service, site, table, today, path, notes)
        notes += filter(None, [_shortfall(path)])
    return path


def _shortfall(path: Path) -> str | None:
    """A note, if an ensemble has one member, or is clearly smaller than the one before it."""
    before = [each for each in kept.forecast_files(path.parent) if each < path][-1:]
    own, *former = (io.read_weather(each).sizes for each in (path, *before))
    if own["member"] > 1 and all(own[dim] >= 0.8 * each[dim] for each in former for dim in ("member", "lead_time")):
        return None
    size = f"{counted(own['member'], 'member')} of {counted(own['lead_time'], 'day')}"
    return f"Today's weather ensemble is incomplete, with {size}; another run today asks for it again."


def _fetch_ensemble(
    service: OpenMeteo, site: Site, table: kept.DailyTable, today: pd.Timestamp, path: Path, notes: list[str]
) -> None:
    """Fetch today's ensemble. Its mean serves as yesterday's weather until better data is available."""
    model = str(service.settings.ensemble)
    try:
        run = _fresh_run(service, model, notes)
        hourly = service.ensemble(site.points, model, _heights(service, site, table.path.parent, today))
    except ServiceError as error:
        raise NoEnsemble(str(error), path.parent) from None
    # Past days are served from later runs than were known then, so they must never be kept as a forecast.
    own_date = hourly.times[0].floor("D") + PAST_DAYS * DAY
    utc_date = pd.Timestamp(service.settings.today or days.now().date())
    if not utc_date - DAY <= own_date <= utc_date:
        cause = f"its date is {own_date:%Y-%m-%d}, so it has no forecast of {today:%Y-%m-%d}"
        raise service.error(service.ensemble_url, cause, "check this computer's clock, and leave out services.today")
    weather = site.days.weather(*hourly)
    if (forecast := kept.as_forecast(weather, today, site.basin)) is None:
        raise service.error(service.ensemble_url, f"{model} has no rain or temperature here for {today:%Y-%m-%d}")
    past = pd.DataFrame({name: each.mean(axis=1) for name, each in weather.items()}).loc[: today - DAY]
    table.add(past.drop(table.rows.index, errors="ignore").assign(source=ENSEMBLE_MEAN))
    fetched = f"{days.now():%Y-%m-%dT%H:%MZ}"
    kept.write_forecasts(forecast, path, credits=service.credit, model=model, fetched=fetched, run=run)


def _fresh_run(service: OpenMeteo, model: str, notes: list[str]) -> str:
    """When the newest run began. A service whose feed has stopped goes on serving its last run as today's."""
    try:
        run = service.run_time(model)
    except ServiceError as error:
        notes.append(f"The age of the weather ensemble could not be checked: {without_remedy(error)}.")
        return "unknown"
    today = service.settings.today
    now = pd.Timestamp(days.now()).tz_convert(None) if today is None else pd.Timestamp(str(today)) + DAY / 2
    if now - run > _OLDEST_RUN:
        cause = f"its newest run of {model} began on {run:%Y-%m-%d %H:%M} UTC, and is too old to be today's"
        raise service.error(
            service.ensemble_url, cause, "run the command again later, or choose another services.ensemble"
        )
    return f"{run:%Y-%m-%dT%H:%MZ}"


def _heights(service: OpenMeteo, site: Site, folder: Path, today: pd.Timestamp) -> list[float]:
    """Return ERA5's ground heights, to which all temperatures are adjusted, since each model's terrain differs."""
    if not site.heights:
        site.heights = service.ground_heights(site.points, today - _RECENT_DAYS * DAY)
        site.save(folder)
    return site.heights


def update_history(
    service: OpenMeteo, site: Site, table: kept.DailyTable, first: pd.Timestamp, today: pd.Timestamp, notes: list[str]
) -> None:
    """Fetch the reanalysis for the days that lack it, and the IFS analysis for those that it has not reached.

    A failure is only noted where other weather stands in.
    """
    first, yesterday = max(first, REANALYSIS_START), today - DAY
    turns = {
        REANALYSIS: (first, yesterday - REANALYSIS_DELAY_DAYS * DAY, (REANALYSIS,)),
        ANALYSIS: (max(first, today - _RECENT_DAYS * DAY), yesterday, (REANALYSIS, ANALYSIS)),
    }
    for model, (earliest, latest, as_good) in turns.items():
        for begin, end in days.stretches(table.lacking(earliest, latest, as_good.__contains__), _DAYS_PER_REQUEST):
            try:
                heights = None if model == REANALYSIS else _heights(service, site, table.path.parent, today)
                weather = site.days.weather(*service.history(site.points, *site.days.span(begin, end), model, heights))
            except ServiceError as error:
                if len(table.lacking(begin, end, bool)):
                    raise
                notes.append(f"{without_remedy(error)}; earlier estimates of the weather are used instead.")
                break
            rows = pd.DataFrame({name: each[0] for name, each in weather.items()}).loc[begin:end].dropna()
            if rows.empty and (end - begin).days > _RECENT_DAYS:
                raise service.error(service.history_url, f"it has no weather from {begin:%Y-%m-%d} to {end:%Y-%m-%d}")
            table.add(rows.assign(source=model))
    if len(missing := table.lacking(yesterday - REANALYSIS_DELAY_DAYS * DAY, yesterday, bool)):
        raise service.error(service.history_url, f"it has no weather yet for {missing[0]:%Y-%m-%d}")


def update_archive(service: Dynamical, site: Site, folder: Path, first: pd.Timestamp, today: pd.Timestamp) -> Path:
    """Add the runs that are not yet kept, in a file per month. A forecast begins with the first day after its start."""
    name = str(service.settings.archive)
    outline, archive = folder / "outline.geojson" if site.has_outline else None, folder / "archives" / name
    place = service.over(service.open(name), outline, site.latitude, site.longitude)
    starts = pd.DatetimeIndex(place["init_time"].values)
    # The first whole day of each run; of several runs before one day, the last.
    runs = pd.Series(starts, site.days.of(starts - pd.Timedelta(seconds=1)) + DAY).sort_values()
    runs = runs[~runs.index.duplicated(keep="last")].loc[first:today]
    empty, partial = [], []
    for month, own in runs.groupby(pd.DatetimeIndex(runs.index).strftime("%Y-%m")):
        path = archive / f"{month}.nc"
        forecasts = io.read_weather(path) if path.exists() else None
        for day, start in zip(pd.DatetimeIndex(own.index), own, strict=True):
            if forecasts is not None and day - DAY in forecasts.indexes["issue_time"]:
                continue
            times, rain, temperature = service.run(place, start)
            has_gaps = pd.isna(rain[1:] + temperature[1:]).any()
            if has_gaps and start > starts.max() - _LATE_RUN_DAYS * DAY:
                continue
            if (new := kept.as_forecast(site.days.weather(times, rain, temperature), day, site.basin)) is None:
                empty.append(start)
                continue
            partial += [start] * bool(has_gaps)
            forecasts = new if forecasts is None else xr.concat([new, forecasts], "issue_time", join="outer")
            kept.write_forecasts(forecasts.sortby("issue_time"), path, credits=service.credit, model=name)
    if not kept.forecast_files(archive):
        raise service.error(service.settings.addresses["dynamical"], f"{name} has no run here since {first:%Y-%m-%d}")
    for fault, faulty in (("have no values", empty), ("lack members or leads, and are kept so", partial)):
        if faulty:
            warn(f"{service.name}: {len(faulty)} runs of {name} {fault}, such as that of {faulty[0]:%Y-%m-%d}")
    return archive
