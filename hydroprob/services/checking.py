"""`check` sends a small request to each service, and reads the reply as `fetch` would."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.errors import InputError, without_remedy
from hydroprob.io.gridded import outlines
from hydroprob.services import days
from hydroprob.services.days import DAY
from hydroprob.services.dynamical import Dynamical
from hydroprob.services.open_meteo import ANALYSIS, REANALYSIS, Hourly, OpenMeteo
from hydroprob.services.settings import ARCHIVES, Settings
from hydroprob.services.usgs import USGS, gauge_id

_GAUGE, _POINTS = "USGS-01022500", [(44.75, -68.0, 0.5), (45.0, -68.0, 0.5)]
_TIMEOUT_SECONDS = 10


def check(gauge: str | None = None, **options: Any) -> Iterator[tuple[str, bool, str]]:
    """Test whether each service that `fetch` uses can be reached and gives usable data.

    `gauge` is the USGS gauge to ask for, by default `"USGS-01022500"`. The `options` are as in `fetch`, but no request
    is retried and the time-out is at most 10 seconds. No file is written.

    Yields a tuple `(name, succeeded, message)` for each test. The message summarises the reply, or gives the cause of
    the failure. The requests are sent only as you iterate.
    """
    settings, gauge = Settings.of(options), gauge_id(gauge or _GAUGE)
    settings = replace(settings, retries=0, timeout_seconds=min(settings.timeout_seconds, _TIMEOUT_SECONDS))
    today = pd.Timestamp(settings.today or days.now().date())
    with USGS(settings) as usgs, OpenMeteo(settings) as weather, Dynamical(settings) as dynamical:
        week, model = (today - 7 * DAY, today - DAY), settings.ensemble or "ncep_gefs025"
        trials: dict[str, Callable[[], str | None]] = {
            "USGS gauge": lambda: usgs.station(gauge).name,
            "USGS daily flow": lambda: _rows(usgs.daily(gauge, "discharge", today - 365 * DAY, today), "days"),
            "USGS readings": lambda: _rows(usgs.readings(gauge, "level", *week, days.Days(0)), "days of level"),
            "USGS outline": lambda: _area(usgs.outline(gauge)),
            "USGS rating": lambda: _rows(usgs.rating(gauge), "levels"),
            "Open-Meteo ERA5": lambda: _hours(weather.history(_POINTS, today - 15 * DAY, today - 14 * DAY, REANALYSIS)),
            "Open-Meteo IFS": lambda: _hours(weather.history(_POINTS, today - 2 * DAY, today, ANALYSIS)),
            "Open-Meteo run time": lambda: f"{weather.run_time(model):%Y-%m-%d %H:%M} UTC",
            "Open-Meteo ensemble": lambda: _hours(weather.ensemble(_POINTS[:1], model)),
        }
        trials |= {f"dynamical.org {name}": partial(_last_run, dynamical, name) for name in ARCHIVES}
        for name, trial in trials.items():
            try:
                found = trial()
            except InputError as error:
                yield name, False, without_remedy(error)
            else:
                yield name, found is not None, found or "it answers, but with no values"


def _rows(table: pd.DataFrame | None, what: str) -> str | None:
    return None if table is None or table.empty else f"{len(table)} {what}"


def _area(outline: dict | None) -> str | None:
    if outline is None:
        return None
    return f"{sum(map(outlines.area_km2, outlines.read_outlines(outline).values())):.0f} km2"


def _hours(hourly: Hourly) -> str | None:
    known = hourly.times[np.isfinite(hourly.rain + hourly.temperature).any(1)]
    members = f"{hourly.rain.shape[1]} members, " * (hourly.rain.shape[1] > 1)
    return (
        f"{members}{len(known)} {'hours' if len(known) and np.diff(hourly.times)[0] == days.HOUR else 'steps'}"
        if len(known)
        else None
    )


def _last_run(dynamical: Dynamical, name: str) -> str:
    archive = dynamical.open(name)
    return f"{archive.sizes['ensemble_member']} members, runs up to {archive.indexes['init_time'].max():%Y-%m-%d}"
