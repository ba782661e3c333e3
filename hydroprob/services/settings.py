"""This module holds and validates the keys of `conf/services`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date
from typing import Any
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from hydroprob.errors import InputError
from hydroprob.options import number_between, one_of, whole_number

ADDRESSES = {
    "open_meteo_history": "https://archive-api.open-meteo.com/v1/archive",
    "open_meteo_ensemble": "https://ensemble-api.open-meteo.com/v1/ensemble",
    "usgs": "https://api.waterdata.usgs.gov/ogcapi/v1",
    "usgs_ratings": "https://api.waterdata.usgs.gov/stac/v0",
    "usgs_outlines": "https://api.water.usgs.gov/nldi/linked-data",
    "dynamical": "https://stac.dynamical.org/catalog.json",
    "dynamical_s3": None,
}
ARCHIVES = {"gefs": "noaa-gefs-forecast-35-day", "ifs": "ecmwf-ifs-ens-forecast-15-day-0-25-degree"}


@dataclass(frozen=True)
class Settings:
    """What to fetch, from where, and how patiently. `conf/services/default.yaml` explains each."""

    years: int = 15
    points: int = 6
    ensemble: str | None = "ecmwf_ifs025_ensemble"
    archive: str | None = None
    timezone: str | float | None = None
    day_start_hour: int = 0
    today: str | None = None
    timeout_seconds: float = 60
    retries: int = 3
    longest_wait_seconds: float = 120
    addresses: Mapping[str, Any] = field(default_factory=lambda: ADDRESSES)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Settings":
        addresses = given.get("addresses") or {}
        if not isinstance(addresses, Mapping):
            raise InputError("services.addresses needs a service's name, as in services.addresses.usgs=...")
        for name in given:
            one_of("services", name, [each.name for each in fields(cls)])
        for name in addresses:
            one_of("services.addresses", name, list(ADDRESSES))
        chosen = {name: str(address).rstrip("/") for name, address in addresses.items() if address is not None}
        ensemble = None if given.get("ensemble") == "none" else given.get("ensemble", cls.ensemble)
        return cls(**{**given, "ensemble": ensemble, "addresses": ADDRESSES | chosen})

    def __post_init__(self) -> None:
        for name, least, most in (("years", 1, 100), ("points", 1, 100), ("retries", 0, 10), ("day_start_hour", 0, 23)):
            key = f"services.{name}"
            number_between(key, whole_number(key, getattr(self, name), least), least, most)
        number_between("services.timeout_seconds", self.timeout_seconds, 0.01, 3600)
        number_between("services.longest_wait_seconds", self.longest_wait_seconds, 0, 86400)
        if self.archive is not None:
            one_of("services.archive", self.archive, list(ARCHIVES))
        if self.ensemble is not None and not re.fullmatch(r"\w+", str(self.ensemble)):
            raise InputError(f"services.ensemble={self.ensemble} must be one model of Open-Meteo, such as ncep_gefs025")
        for name, address in self.addresses.items():
            if address is not None and name != "dynamical" and not is_web_address(address):
                raise InputError(f"services.addresses.{name} must be an address that starts with https:// or http://")
        try:
            if self.today is not None:
                date.fromisoformat(str(self.today))
        except ValueError as error:
            raise InputError(f"services.today={self.today} must be a date such as 2026-03-01") from error
        try:
            if isinstance(self.timezone, int | float):
                number_between("services.timezone", self.timezone, -12, 14)
            elif self.timezone is not None:
                ZoneInfo(str(self.timezone))
        except (LookupError, ValueError, OSError) as error:
            raise InputError(
                f"services.timezone={self.timezone} is not known; write it like Europe/Zurich, or as hours ahead of UTC"
            ) from error


def is_web_address(address: str) -> bool:
    try:
        parts = urlsplit(address)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
