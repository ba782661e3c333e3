"""`fetch` downloads a record and today's weather forecast for a gauge, a point or a catchment outline."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hydroprob import io
from hydroprob.data import units
from hydroprob.data.records import source_of
from hydroprob.errors import InputError
from hydroprob.services import flow as flows
from hydroprob.services import kept, weather
from hydroprob.services.days import DAY
from hydroprob.services.dynamical import Dynamical
from hydroprob.services.open_meteo import REANALYSIS, OpenMeteo
from hydroprob.services.settings import Settings
from hydroprob.services.site import Site, locate
from hydroprob.services.usgs import PARAMETERS, READINGS, USGS, gauge_id
from hydroprob.words import counted

_WARM_UP = 365 * DAY


@dataclass(frozen=True)
class Fetched:
    """The result of `fetch`: the paths of the updated files, and text for the forecast bulletin.

    - `record`: a CSV file for `read_record`, with daily weather, flow and water level up to yesterday.
    - `ensemble`: today's ensemble weather forecast, for `read_weather`, or `None` if none was asked for. The same
      folder holds the forecasts of earlier days.
    - `archive`: a folder of past weather forecasts, or `None` if none was asked for.
    - `rating`: the rating curve of the USGS gauge, or `None` if there is none.
    - `credits`: the attribution of each service that was used.
    - `notes`: remarks on the data, such as gaps in the reanalysis or flow that USGS withholds.
    """

    record: Path
    ensemble: Path | None
    archive: Path | None
    rating: Path | None
    credits: list[str]
    notes: list[str]


def fetch(
    folder: str | os.PathLike,
    *,
    gauge: str | None = None,
    point: Any = None,
    outline: Any = None,
    flow: Any = None,
    basin: str | None = None,
    area_km2: float | None = None,
    **options: Any,
) -> Fetched:
    """Download the daily record and today's weather forecast for one river into `folder`.

    Later calls with the same `folder` bring its files up to date. Daily values follow the gauge's own days. Give at
    least one of `gauge`, `point` and `outline`.

    - `gauge`: the id of a USGS gauge, such as `"USGS-01022500"`. Flow, water level and rating curve then come from
      USGS.
    - `point`: `(latitude, longitude)` in degrees, at which the weather is taken if there is no `outline`.
    - `outline`: the catchment outline over which the weather is averaged, as in `hydroprob.io.gridded.basin_means`.
    - `flow`: your own observations for a `point` or an `outline`, as anything that `read_record` takes or returns. It
      cannot be combined with `gauge`.
    - `basin`: the id that selects one of several outlines. With `gauge` or `flow`, their id is used instead.
    - `area_km2`: the catchment area, which overrides the area of the outline.
    - `options`: the `services.` keys of the commands, which `conf/services/default.yaml` explains. Examples are `years`
      (the length of the record), `ensemble` (the weather model) and `archive` (`"gefs"` or `"ifs"`, to download past
      weather forecasts too).

    Returns a `Fetched` with the paths of the files.
    """
    settings, folder = Settings.of(options), Path(folder)
    if gauge is None and point is None and outline is None:
        raise InputError("say which river: gauge=USGS-01022500, point=LATITUDE,LONGITUDE or outline=FILE")
    if gauge is not None and flow is not None:
        raise InputError("gauge= brings its own flow; leave out data.path, or give point= or outline= with it")
    gauge, own = None if gauge is None else gauge_id(gauge), None if flow is None else io.read_record(flow)
    if own is not None:
        basin, area_km2 = flows.own_basin(own), area_km2 or _area_of(own, outline)
    with USGS(settings) as usgs, OpenMeteo(settings) as open_meteo:
        site = locate(folder, gauge, point, outline, basin, usgs, settings)
        today = site.days.today() if settings.today is None else pd.Timestamp(str(settings.today))
        past = kept.DailyTable(folder / "weather.csv", kept.WEATHER_UNITS)
        observed, notes = pd.DataFrame(index=pd.DatetimeIndex([])), list(site.notes)
        # Fetch today's ensemble first, because it will no longer be available tomorrow.
        ensemble = weather.update_ensemble(open_meteo, site, past, today, notes) if settings.ensemble else None
        if own is not None:
            observed = flows.own_series(own, site.days).loc[: today - DAY]
        first = _first_day(site, folder, observed.index[-1] if len(observed) else today, settings)
        if gauge:
            observed = _gauged(usgs, site, folder, first, today, notes)
        if len(observed):
            first = max(first, observed.index[0] - _WARM_UP)
        weather.update_history(open_meteo, site, past, first, today, notes)
        record = past.rows.reindex(pd.date_range(first, today - DAY))
        _write_record(
            record.drop(columns="source").rename(columns=past.headings).join(observed), site, area_km2, folder
        )
        rating = flows.update_rating(usgs, site, folder, today) if gauge else None
    notes += _on_weather(record["source"])
    archive = None
    if settings.archive:
        with Dynamical(settings) as dynamical:
            archive = weather.update_archive(dynamical, site, folder, first, today)
    used = {USGS: gauge, OpenMeteo: True, Dynamical: archive}
    credits = [service.credit for service, is_used in used.items() if is_used]
    return Fetched(folder / "record.csv", ensemble, archive, rating, credits, notes)


def _on_weather(source: pd.Series) -> list[str]:
    """Return notes on days with modelled or missing weather, given the source of each day's weather."""
    notes, missing = [], source.index[source.isna()]
    if modelled := int((source.dropna() != REANALYSIS).sum()):
        notes.append(
            f"The weather of {counted(modelled, 'recent day')} is from a weather model, as the reanalysis comes late."
        )
    if len(missing):
        notes.append(f"The reanalysis has gaps, the last on {missing[-1]:%Y-%m-%d}; each run asks for them again.")
    return notes


def _area_of(record: xr.Dataset, outline: Any) -> float | None:
    area = float(record["area"][0]) if "area" in record and record["area"].notnull().all() else None
    if (
        area is None
        and outline is None
        and "discharge" in record
        and units.is_volume(record["discharge"].attrs["units"])
    ):
        raise InputError(f"{source_of(record)}: a point has no area; give data.area_km2=..., or an outline=FILE")
    return area


def _first_day(site: Site, folder: Path, last: pd.Timestamp, settings: Settings) -> pd.Timestamp:
    """Return the record's first day. `years` counts back from the first fetch, so that the start does not move."""
    if "began" not in site.fetched:
        site.fetched["began"] = f"{last:%Y-%m-%d}"
        site.save(folder)
    return min(pd.Timestamp(site.fetched["began"]), last) - pd.DateOffset(years=settings.years)


def _gauged(
    usgs: USGS, site: Site, folder: Path, first: pd.Timestamp, today: pd.Timestamp, notes: list[str]
) -> pd.DataFrame:
    columns = {}
    for variable in PARAMETERS:
        table = flows.update_series(usgs, site, folder, variable, first, today, notes)
        rows = table.rows.loc[first : today - DAY]
        if len(rows):
            columns[table.headings[variable]] = rows[variable]
        if variable != "discharge":
            continue
        if rows.empty:
            cause = f"{site.basin} has no daily flow since {first:%Y-%m-%d}"
            raise usgs.error(usgs.settings.addresses["usgs"], cause, "choose another gauge, or raise services.years")
        if (rows["source"] == READINGS).all():
            notes.append(
                f"USGS gave no daily flow, only {counted(len(rows), 'day')} of readings; each run asks for it again."
            )
        if flags := rows["source"].iloc[-1].partition(" ")[2]:
            notes.append(f"USGS marks the flow of {rows.index[-1]:%Y-%m-%d} as: {flags}.")
        when, reason = usgs.withheld.get(variable, (rows.index[-1], ""))
        if rows.index[-1] < today - DAY and when >= rows.index[-1] + DAY:
            reason = "ice affects the gauge" if "ice" in reason else f"it marks the readings as: {reason}"
            notes.append(f"USGS withholds the flow after {rows.index[-1]:%Y-%m-%d}, since {reason}.")
    return pd.DataFrame(columns)


def _write_record(rows: pd.DataFrame, site: Site, area_km2: float | None, folder: Path) -> None:
    about = {
        "basin": site.basin,
        "name": site.name or None,
        "area (km2)": area_km2 or (site.area_km2 and round(site.area_km2, 3)),
        "latitude": round(site.latitude, 4),
        "longitude": round(site.longitude, 4),
    }
    rows = rows.apply(lambda column: column.map(lambda value: float(f"{value:.7g}")))
    kept.write_table(
        rows.assign(**{key: value for key, value in about.items() if value is not None}), folder / "record.csv"
    )
