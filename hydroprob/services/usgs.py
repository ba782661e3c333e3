"""This module downloads a gauge's location, flow, water level, outline and rating from the U.S. Geological Survey."""

import io
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hydroprob.errors import InputError, warn
from hydroprob.services.client import NotFound, Service, same_origin
from hydroprob.services.days import Days
from hydroprob.services.settings import Settings

# The parameter's code, its unit as the service writes it, and as we do.
PARAMETERS = {"discharge": ("00060", "ft^3/s", "ft3/s"), "level": ("00065", "ft", "ft")}
APPROVED, READINGS = "approved", "readings"
_DAILY_MEAN, _PAGE_SIZE, _NO_VALUE = "00003", 50_000, -999_999
_KM2_PER_SQUARE_MILE = 2.589988
_LONGEST_GAP_HOURS, _SENSORS_DIFFER = 3, 0.1
# Hours ahead of UTC, and the zone for a gauge whose clock changes in summer.
_ZONES = {
    "AST": (-4, "America/Halifax"),
    "EST": (-5, "America/New_York"),
    "CST": (-6, "America/Chicago"),
    "MST": (-7, "America/Denver"),
    "PST": (-8, "America/Los_Angeles"),
    "AKST": (-9, "America/Anchorage"),
    "HST": (-10, "Pacific/Honolulu"),
}


class Station(NamedTuple):
    name: str
    latitude: float
    longitude: float
    area_km2: float | None
    zone: str | float | None


def gauge_id(gauge: object) -> str:
    if not (found := re.fullmatch(r"(?i)(?:USGS[-:_ ]?)?(\d{8,15})", str(gauge).strip())):
        raise InputError(
            f"gauge={gauge} is no USGS gauge; write it like USGS-01022500. For any other river give its flow as "
            "data.path, with point=LATITUDE,LONGITUDE or outline=FILE"
        )
    return f"USGS-{found[1]}"


class USGS(Service):
    name = "USGS"
    credit = "Flow and level: U.S. Geological Survey (public domain); recent values are provisional and may be revised"
    key_variable = "API_USGS_PAT"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._is_spent = False
        self.withheld: dict[
            str, tuple[pd.Timestamp, str]
        ] = {}  # by variable: the last value that was not given, and why
        self.sensors: dict[str, str] = {}  # by variable and collection: the series that the record is made of

    def station(self, gauge: str) -> Station:
        url = self._collection("monitoring-locations")
        found = self.get_features(url, id=gauge, f="json")
        with self.understanding(url):
            found = [each for each in found if each.get("id", each["properties"].get("id")) == gauge]
            if not found:
                raise self.error(url, f"it has no gauge {gauge}", "check the number, with its leading zeros", NotFound)
            about, (east, north) = found[0]["properties"], found[0]["geometry"]["coordinates"][:2]
            offset, zone = _ZONES.get(about.get("time_zone_abbreviation"), (None, None))
            area = float(about.get("drainage_area") or 0) * _KM2_PER_SQUARE_MILE
            clock = zone if about.get("uses_daylight_savings") == "Y" else offset
            return Station(str(about.get("monitoring_location_name") or gauge), north, east, area or None, clock)

    def daily(self, gauge: str, variable: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        """The published means of the gauge's own days: `variable`, and a `source` such as `provisional ice`."""
        query = {"statistic_id": _DAILY_MEAN, "time": f"{first:%Y-%m-%d}/{last:%Y-%m-%d}"}
        rows = self._rows("daily", gauge, variable, query).loc[first:last]
        source = (rows["approval_status"] + " " + rows["qualifier"]).str.strip().str.lower()
        return pd.DataFrame({variable: rows["value"], "source": source})

    def readings(self, gauge: str, variable: str, first: pd.Timestamp, last: pd.Timestamp, days: Days) -> pd.DataFrame:
        """As `daily`, for days whose mean is not yet published. A day with a gap or a flagged reading is left out."""
        begin, end = days.span(first, last)
        rows = self._rows(
            "continuous", gauge, variable, {"time": f"{begin:%Y-%m-%dT%H:%M:%SZ}/{end:%Y-%m-%dT%H:%M:%SZ}"}
        )
        values = rows.loc[rows["qualifier"] == "", "value"]
        means = {}
        for day in pd.date_range(first, last):
            begin, end = days.span(day, day)
            own = values.loc[begin:end]
            hours = (pd.DatetimeIndex([begin, *own.index, end]) - begin).total_seconds().to_numpy() / 3600
            if np.diff(hours).max() <= _LONGEST_GAP_HOURS:
                means[day] = np.trapezoid(np.pad(own.to_numpy(), 1, "edge"), hours) / hours[-1]
        return pd.DataFrame({variable: list(means.values()), "source": READINGS}, pd.DatetimeIndex(list(means)))

    def outline(self, gauge: str) -> dict | None:
        """The catchment as GeoJSON, if the gauge lies on the mapped river network."""
        url = f"{self.settings.addresses['usgs_outlines']}/nwissite/{gauge}/basin"
        try:
            found = self.get_features(url, simplified="true", splitCatchment="false")
        except NotFound:
            return None
        with self.understanding(url):
            shapes = [each["geometry"] for each in found if each["geometry"]]
        features = [{"type": "Feature", "properties": {"basin": gauge}, "geometry": each} for each in shapes]
        return {"type": "FeatureCollection", "features": features} if features else None

    def rating(self, gauge: str) -> pd.DataFrame | None:
        """The current rating with its shifts, as `level (ft)` and `discharge (ft3/s)`, if one is published."""
        url = f"{self.settings.addresses['usgs_ratings']}/search"
        wanted = f"monitoring_location_id IN ('{gauge}') AND file_type = 'exsa'"
        if not (found := self.get_features(url, collections="ratings", filter=wanted, limit=10)):
            return None
        with self.understanding(url):
            url = found[0]["assets"]["data"]["href"]
        text = self.get_bytes(url).decode(errors="replace")
        if "INDEP" not in text:
            raise self.error(url, "this is no rating table")
        with self.understanding(url):
            table = pd.read_csv(io.StringIO(text), sep="\t", comment="#")[["INDEP", "DEP"]].iloc[1:].astype(float)
        if len(table) < 2 or table.isna().any(axis=None) or not text.endswith("\n"):
            raise self.error(url, "the rating is cut off")
        return table.set_axis(["level (ft)", "discharge (ft3/s)"], axis=1)

    def takes_key(self, url: str) -> bool:
        addresses = self.settings.addresses
        is_own = any(same_origin(url, addresses[own]) for own in ("usgs", "usgs_ratings"))
        return is_own and not url.startswith(addresses["usgs_outlines"])

    def sign(self, request: Any) -> None:
        request.headers["X-Api-Key"] = self._key

    def heed(self, reply: Any, reason: str) -> None:
        self._is_spent = reply.headers.get("x-ratelimit-remaining", "").strip() == "0"
        if self._is_spent and reply.status_code == 429:
            raise self._spent(str(reply.url))

    def get_json(self, url: str, **query: Any) -> Any:
        if self._is_spent:
            raise self._spent(url)
        return super().get_json(url, **query)

    def _spent(self, url: str) -> Exception:
        remedy = "what was fetched is kept, so go on in an hour"
        remedy += "" if self._key else f", or put a free key in the environment variable {self.key_variable}"
        return self.error(url, "this hour's quota is used up", remedy)

    def _collection(self, name: str) -> str:
        return f"{self.settings.addresses['usgs']}/collections/{name}/items"

    def _rows(self, collection: str, gauge: str, variable: str, query: dict[str, str]) -> pd.DataFrame:
        """One value for each time, in order. Of several sensors, the one that had the most values at first is used."""
        url, (code, unit, _) = self._collection(collection), PARAMETERS[variable]
        filters = {"monitoring_location_id": gauge, "parameter_code": code}
        found = self.get_features(url, **filters, **query, skipGeometry="true", limit=_PAGE_SIZE, f="json")
        with self.understanding(url):
            names = ["time", "value", "unit_of_measure", "approval_status", "qualifier", "time_series_id"]
            cells = [each["properties"] for each in found]
            if any(each.get(key, wanted) != wanted for each in cells for key, wanted in filters.items()):
                raise self.error(url, "its reply is for another gauge or parameter", "check services.addresses")
            rows = pd.DataFrame(
                [[each["time"], each["value"], *map(each.get, names[2:])] for each in cells], columns=names
            )
            rows["value"] = pd.to_numeric(rows["value"], errors="coerce").astype(float)
            has_value = np.isfinite(rows["value"]) & (rows["value"] > _NO_VALUE)
            if others := set(rows.loc[has_value, "unit_of_measure"]) - {unit}:
                raise self.error(
                    url, f"it gives {variable} in {others.pop()}, not in {unit}", "give the flow as a file"
                )
            rows = rows.assign(
                time=pd.to_datetime(rows["time"], format="ISO8601", utc=True).dt.tz_convert(None),
                qualifier=[
                    " ".join(np.ravel(each)) if isinstance(each, str | list) else "" for each in rows["qualifier"]
                ],
                approval_status=rows["approval_status"].fillna("provisional"),
                sensor=rows["time_series_id"].map(str),
            ).astype({"qualifier": str, "approval_status": str, "sensor": str})
        unusable = rows[(rows["qualifier"] != "") & (~has_value | (collection == "continuous"))].sort_values("time")
        if len(unusable):
            last = unusable["time"].iloc[-1], unusable["qualifier"].iloc[-1].lower()
            self.withheld[variable] = max(last, self.withheld.get(variable, last))
        rows = rows[has_value]
        if len(rows):
            own = self.sensors.setdefault(f"{variable}_{collection}", rows["sensor"].mode()[0])
            rows = rows.assign(is_own=rows["sensor"] == own).sort_values(["time", "is_own", "sensor"])
            times = rows.groupby("time")
            differ = times["value"].max() - times["value"].min() > _SENSORS_DIFFER * times["value"].max().abs()
            if len(at := differ.index[differ & (times["sensor"].nunique() > 1)]):
                warn(f"{self.name}: {gauge}'s series of {variable} differ on {at[-1]:%Y-%m-%d}; series {own} is used")
        return rows.drop_duplicates("time", keep="last").set_index("time")
