"""Open-Meteo: past weather from ERA5 and the IFS, and today's ensemble."""

import re
import time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydroprob.services.client import Passing, Service, same_origin
from hydroprob.services.settings import Settings

REANALYSIS, ANALYSIS = "era5", "ecmwf_ifs"
REANALYSIS_DELAY_DAYS, REANALYSIS_START = 5, pd.Timestamp("1940-01-02")
PAST_DAYS, FORECAST_DAYS = 2, 16
_UNITS = {"precipitation": "mm", "temperature_2m": "°C"}
_PLAUSIBLE = {"precipitation": (-1, 500), "temperature_2m": (-95, 65)}
_FREE_CALLS_A_MINUTE = 600
_QUOTA_SECONDS = {"Minutely": 60, "Hourly": 3600, "Daily": 86400}

# Latitude, longitude and share of the basin.
Points = list[tuple[float, float, float]]


class Hourly(NamedTuple):
    """Means over the basin on `[time, member]`: the rain (mm) of the hour before each time, and degC at that time."""

    times: pd.DatetimeIndex
    rain: np.ndarray
    temperature: np.ndarray


class OpenMeteo(Service):
    name = "Open-Meteo"
    credit = (
        "Weather data by Open-Meteo.com (CC BY 4.0), with ERA5 of the Copernicus Climate Change Service and ECMWF's IFS"
    )
    key_variable = "OPEN_METEO_API_KEY"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.history_url, self.ensemble_url = (
            self._address(settings.addresses[f"open_meteo_{each}"]) for each in ("history", "ensemble")
        )
        self._calls: list[tuple[float, float]] = []

    def history(self, points: Points, begin: pd.Timestamp, end: pd.Timestamp, model: str) -> Hourly:
        """The hours of all dates in UTC that the time from `begin` to `end` touches."""
        dates = {"start_date": f"{begin:%Y-%m-%d}", "end_date": f"{end.ceil('h'):%Y-%m-%d}"}
        self._keep_to_quota(len(points) * max(1, len(_UNITS) / 10 * (end - begin).days / 14))
        hourly = self._hourly(self.history_url, points, models=model, **dates)
        if model == REANALYSIS and (hourly.times[0] > begin or hourly.times[-1] < end):
            raise self.error(self.history_url, f"its reply does not cover {' to '.join(dates.values())}")
        return hourly

    def ensemble(self, points: Points, model: str) -> Hourly:
        """The newest run, from `PAST_DAYS` before the service's own date in UTC. The control is the first member."""
        self._keep_to_quota(len(points) * 51 * len(_UNITS) / 10 * (PAST_DAYS + FORECAST_DAYS) / 14)
        return self._hourly(self.ensemble_url, points, models=model, past_days=PAST_DAYS, forecast_days=FORECAST_DAYS)

    def sign(self, request: Any) -> None:
        if any(same_origin(request.url, own) for own in (self.history_url, self.ensemble_url)):
            request.url = request.url.copy_set_param("apikey", self._key)

    def heed(self, reply: Any, reason: str) -> None:
        if quota := re.match(rf"({'|'.join(_QUOTA_SECONDS)}) API request limit", reason):
            raise Passing(reason, _QUOTA_SECONDS[quota[1]])

    def _address(self, url: str) -> str:
        """Those who pay have their own hosts."""
        return re.sub(r"^https://(?=\w+-api\.open-meteo\.com/)", "https://customer-", url) if self._key else url

    def _keep_to_quota(self, calls: float) -> None:
        """A request counts as many calls. Without a key, wait rather than go beyond those of a minute."""
        self._calls = [(at, spent) for at, spent in self._calls if at > time.monotonic() - 60]
        if not self._key and self._calls and sum(spent for _, spent in self._calls) + calls > _FREE_CALLS_A_MINUTE:
            time.sleep(min(max(self._calls[-1][0] + 60 - time.monotonic(), 0), self.settings.longest_wait_seconds))
            self._calls = []
        self._calls.append((time.monotonic(), calls))

    def _hourly(self, url: str, points: Points, **query: Any) -> Hourly:
        latitudes, longitudes, shares = np.array(points).T
        reply = self.get_json(
            url,
            latitude=",".join(f"{each:.4f}" for each in latitudes),
            longitude=",".join(f"{each:.4f}" for each in (longitudes + 180) % 360 - 180),
            # The cell's own values stand for its area; by default they would be adjusted to the point's height.
            elevation=",".join(["nan"] * len(points)),
            cell_selection="nearest",
            hourly=",".join(_UNITS),
            timezone="GMT",
            **query,
        )
        with self.understanding(url):
            places = reply if isinstance(reply, list) else [reply]
            hourly = places[0]["hourly"]
            times = pd.DatetimeIndex(hourly["time"]) - pd.Timedelta(seconds=places[0].get("utc_offset_seconds", 0))
            if len(times) < 2 or len(places) != len(points) or (np.diff(times) != np.timedelta64(1, "h")).any():
                raise self.error(url, "its reply lacks some of the hours or places that were asked for")
            suffixes = sorted(found[1] for key in hourly if (found := re.fullmatch(r"precipitation(|_member\d+)", key)))
            means = [
                np.average([self._values(url, place, name, suffixes or [""], hourly) for place in places], 0, shares)
                for name in _UNITS
            ]
        return Hourly(times, *means)

    def _values(self, url: str, place: dict, name: str, suffixes: list[str], first: dict) -> np.ndarray:
        if (unit := place["hourly_units"][name]) != _UNITS[name]:
            raise self.error(url, f"it gives {name} in {unit}, not in {_UNITS[name]}", "check services.addresses")
        columns = [place["hourly"][name + suffix] for suffix in suffixes]
        if place["hourly"]["time"] != first["time"] or any(len(each) != len(first["time"]) for each in columns):
            raise self.error(url, f"its reply lacks some hours of {name}")
        values, (least, most) = np.array(columns, float).T, _PLAUSIBLE[name]
        return np.where((values >= least) & (values <= most), values, np.nan)
