"""This module downloads past weather (ERA5 and IFS) and today's ensemble forecast from Open-Meteo."""

import re
import time
from typing import Any, NamedTuple
from urllib.parse import urljoin

import numpy as np
import pandas as pd

from hydroprob.durations import HOUR
from hydroprob.services.client import Passing, Service, same_origin
from hydroprob.services.settings import Settings

REANALYSIS, ANALYSIS = "era5", "ecmwf_ifs"
REANALYSIS_DELAY_DAYS, REANALYSIS_START = 5, pd.Timestamp("1940-01-02")
PAST_DAYS, FORECAST_DAYS = 2, 16
_UNITS = {"precipitation": "mm", "temperature_2m": "°C"}
_PLAUSIBLE = {"precipitation": (-1, 500), "temperature_2m": (-95, 65)}
_LONGEST_STEP = np.timedelta64(6, "h")
# Where the name under which the server stores a model is not the one that a request gives.
_STORED_AS = {"gem_global_ensemble": "cmc_gem_geps", "icon_seamless_eps": "dwd_icon_eps"}
_FREE_CALLS_A_MINUTE = 600
_QUOTA_SECONDS = {"Minutely": 60, "Hourly": 3600, "Daily": 86400}

# Latitude, longitude and share of the basin.
Points = list[tuple[float, float, float]]


class Hourly(NamedTuple):
    """Means over the basin on `[time, member]`: the rain (mm/h) since the time before, and degC at each time."""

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

    def history(
        self, points: Points, begin: pd.Timestamp, end: pd.Timestamp, model: str, heights: list[float] | None = None
    ) -> Hourly:
        """The hours of all dates in UTC that the time from `begin` to `end` touches.

        The temperature is that at the points' `heights`, or else at the model's own ground.
        """
        dates = {"start_date": f"{begin:%Y-%m-%d}", "end_date": f"{end.ceil('h'):%Y-%m-%d}"}
        self._keep_to_quota(len(points) * max(1, len(_UNITS) / 10 * (end - begin).days / 14))
        hourly = self._hourly(self.history_url, points, heights, models=model, **dates)
        if model == REANALYSIS and (hourly.times[0] > begin or hourly.times[-1] < end):
            raise self.error(self.history_url, f"its reply does not cover {' to '.join(dates.values())}")
        return hourly

    def ensemble(self, points: Points, model: str, heights: list[float] | None = None) -> Hourly:
        """The newest run, from `PAST_DAYS` before the service's own date in UTC. The control is the first member."""
        self._keep_to_quota(len(points) * 51 * len(_UNITS) / 10 * (PAST_DAYS + FORECAST_DAYS) / 14)
        # Split into hours, the rain of a longer step would be rounded a second time, and light rain would be lost.
        steps = {"past_days": PAST_DAYS, "forecast_days": FORECAST_DAYS, "temporal_resolution": "native"}
        return self._hourly(self.ensemble_url, points, heights, models=model, **steps)

    def run_time(self, model: str) -> pd.Timestamp:
        """When the ensemble's newest run began, in UTC. A reply's own times come from the server's clock."""
        url = urljoin(self.ensemble_url, f"../data/{_STORED_AS.get(model, model)}/static/meta.json")
        about = self.get_json(url)
        with self.understanding(url):
            return pd.Timestamp(int(about["last_run_initialisation_time"]), unit="s")

    def ground_heights(self, points: Points, day: pd.Timestamp) -> list[float]:
        """The height of ERA5's cell at each point, in metres."""
        dates = {"start_date": f"{day:%Y-%m-%d}", "end_date": f"{day:%Y-%m-%d}"}
        places = self._places(self.history_url, points, None, models=REANALYSIS, **dates)
        with self.understanding(self.history_url):
            return [float(place["elevation"] or 0) for place in places]  # The sea has no height.

    def takes_key(self, url: str) -> bool:
        return any(same_origin(url, own) for own in (self.history_url, self.ensemble_url))

    def sign(self, request: Any) -> None:
        request.url = request.url.copy_set_param("apikey", self._key)

    def heed(self, reply: Any, reason: str) -> None:
        if quota := re.match(rf"({'|'.join(_QUOTA_SECONDS)}) API request limit", reason):
            raise Passing(reason, _QUOTA_SECONDS[quota[1]])

    def _address(self, url: str) -> str:
        """Return the address to use. Paying customers have separate hosts."""
        return re.sub(r"^https://(?=\w+-api\.open-meteo\.com/)", "https://customer-", url) if self._key else url

    def _keep_to_quota(self, calls: float) -> None:
        """Without an API key, wait if a request that counts as `calls` calls would exceed the quota per minute."""
        self._calls = [(at, spent) for at, spent in self._calls if at > time.monotonic() - 60]
        if not self._key and self._calls and sum(spent for _, spent in self._calls) + calls > _FREE_CALLS_A_MINUTE:
            time.sleep(min(max(self._calls[-1][0] + 60 - time.monotonic(), 0), self.settings.longest_wait_seconds))
            self._calls = []
        self._calls.append((time.monotonic(), calls))

    def _places(self, url: str, points: Points, heights: list[float] | None, **query: Any) -> list[dict]:
        latitudes, longitudes, _ = np.array(points).T
        reply = self.get_json(
            url,
            latitude=",".join(f"{each:.4f}" for each in latitudes),
            longitude=",".join(f"{each:.4f}" for each in (longitudes + 180) % 360 - 180),
            # A cell stands for its area. By default its values would be adjusted to the height of the one point.
            elevation=",".join(["nan"] * len(points) if heights is None else (f"{each:g}" for each in heights)),
            cell_selection="nearest",
            hourly=",".join(_UNITS),
            timezone="GMT",
            **query,
        )
        places = reply if isinstance(reply, list) else [reply]
        if len(places) != len(points):
            raise self.error(url, "its reply lacks some of the hours or places that were asked for")
        return places

    def _hourly(self, url: str, points: Points, heights: list[float] | None, **query: Any) -> Hourly:
        places, shares = self._places(url, points, heights, **query), np.array(points)[:, 2]
        with self.understanding(url):
            hourly = places[0]["hourly"]
            times = pd.DatetimeIndex(hourly["time"]) - pd.Timedelta(seconds=places[0].get("utc_offset_seconds", 0))
            steps = np.unique(np.diff(times))
            longest = _LONGEST_STEP if "temporal_resolution" in query else HOUR
            if len(steps) != 1 or not HOUR <= steps[0] <= longest:
                raise self.error(url, "its reply lacks some of the hours or places that were asked for")
            suffixes = sorted(found[1] for key in hourly if (found := re.fullmatch(r"precipitation(|_member\d+)", key)))
            rain, temperature = (
                np.average([self._values(url, place, name, suffixes or [""], hourly) for place in places], 0, shares)
                for name in _UNITS
            )
        return Hourly(times, rain / (steps[0] / HOUR), temperature)

    def _values(self, url: str, place: dict, name: str, suffixes: list[str], first: dict) -> np.ndarray:
        if (unit := place["hourly_units"][name]) != _UNITS[name]:
            raise self.error(url, f"it gives {name} in {unit}, not in {_UNITS[name]}", "check services.addresses")
        columns = [place["hourly"][name + suffix] for suffix in suffixes]
        if place["hourly"]["time"] != first["time"] or any(len(each) != len(first["time"]) for each in columns):
            raise self.error(url, f"its reply lacks some hours of {name}")
        values, (least, most) = np.array(columns, float).T, _PLAUSIBLE[name]
        return np.where((values >= least) & (values <= most), values, np.nan)
