"""The services on loopback, with synthetic values. It refuses what their documentation does not allow."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
import pandas as pd

from tests.grids.synthetic import box

GAUGE, DAY, HOUR = "USGS-01022500", pd.Timedelta(days=1), pd.Timedelta(hours=1)
OUTLINE = box(-68.2, 44.65, -67.9, 44.87)
RATING = (
    "# //RATING\nINDEP\tSHIFT\tDEP\tSTOR\n16N\t16N\t16N\t1S\n1.00\t0.00\t10\t*\n5.00\t0.00\t900\t\n20.0\t0\t3e4\t*\n"
)
_WEATHER_KEYS = {"latitude", "longitude", "elevation", "cell_selection", "hourly", "timezone", "models", "apikey"}
_USGS_KEYS = {
    "monitoring_location_id",
    "parameter_code",
    "statistic_id",
    "time",
    "skipGeometry",
    "limit",
    "offset",
    "f",
}
_MODELS = ("era5", "ecmwf_ifs", "ecmwf_ifs025_ensemble")
_ORIGIN = pd.Timestamp("2000-01-01")
_STORMS = np.random.default_rng(0).gamma(0.3, 0.45, 12_000)


def rain(times, longitude=-68.0):
    """Millimetres in the hour before each time. It changes at midnight in UTC, and grows eastwards."""
    return np.round(_STORMS[(times - HOUR - _ORIGIN) // DAY] * (1 + (longitude + 68) % 360 % 1), 2)


def temperature(times):
    return np.round(
        9 - 10 * np.cos((times - _ORIGIN) / DAY / 58.13) + 3 * np.sin(times.hour / 24 * 2 * np.pi), 1
    ).values


def flow(days):
    """ft3/s, from a linear store."""
    routed = np.convolve(_STORMS, 0.1 * 0.9 ** np.arange(60))
    return np.round(50 + 3000 * routed[(days - _ORIGIN) // DAY], 1)


class Reply(NamedTuple):
    body: object
    status: int = 200
    headers: dict | None = None
    lost_bytes: int = 0


class Request(NamedTuple):
    path: str
    query: dict
    headers: dict


class Services(ThreadingHTTPServer):
    """`faults` maps the end of a path to the replies that go first. None is the usual one, and a function is called."""

    daemon_threads = True

    def __init__(self, today="2026-03-10"):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.today, self.requests, self.faults, self.files = pd.Timestamp(today), [], {}, None
        self.url, self.page_size, self.members, self.revised = f"http://127.0.0.1:{self.server_port}", 400, 4, {}
        self.run_age, self.ensemble_step, self.ground = 0 * HOUR, 1, dict.fromkeys(_MODELS, 100.0)
        self.addresses = {
            "open_meteo_history": f"{self.url}/v1/archive",
            "open_meteo_ensemble": f"{self.url}/v1/ensemble",
            "usgs": f"{self.url}/ogcapi/v1",
            "usgs_ratings": f"{self.url}/stac/v0",
            "usgs_outlines": f"{self.url}/nldi/linked-data",
            "dynamical": f"{self.url}/files/catalog.json",
            "dynamical_s3": self.url,
        }
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def handle_error(self, request, client_address):
        """A client that has given up is no fault of the server's."""

    def options(self, **others):
        return {"addresses": self.addresses, "today": f"{self.today:%Y-%m-%d}", "years": 1} | others

    def overrides(self, **others):
        keys = self.options(**others)
        keys |= {f"addresses.{name}": address for name, address in keys.pop("addresses").items()}
        return [f"services.{key}={value}" for key, value in keys.items()]

    def asked(self, ending):
        return [request.query for request in self.requests if request.path.endswith(ending)]

    def answer(self, request):
        self.requests.append(request)
        for ending, replies in self.faults.items():
            if request.path.endswith(ending) and replies and (fault := replies.pop(0)) is not None:
                return fault(self.usual(request)) if callable(fault) else fault
        return self.usual(request)

    def usual(self, request):
        path, query = request.path, request.query
        if path in ("/v1/archive", "/v1/ensemble"):
            return self.weather(path, query)
        if path == "/data/ecmwf_ifs025_ensemble/static/meta.json":
            return Reply({"last_run_initialisation_time": int((self.today - self.run_age).timestamp())})
        if path.endswith(("/daily/items", "/continuous/items")):
            return self.series(path, query)
        if path.endswith("/monitoring-locations/items"):
            about = {"monitoring_location_name": "Synthetic River", "drainage_area": 227.0}
            about |= {"time_zone_abbreviation": "EST", "uses_daylight_savings": "Y"}
            place = {"id": GAUGE, "properties": about, "geometry": {"type": "Point", "coordinates": [-67.935, 44.608]}}
            return Reply({"features": [place] * (query["id"] == GAUGE)})
        if path == f"/nldi/linked-data/nwissite/{GAUGE}/basin":
            return Reply({"features": [{"type": "Feature", "geometry": OUTLINE, "properties": {}}]})
        if path == "/stac/v0/search" and query["collections"] == "ratings" and GAUGE in query["filter"]:
            return Reply({"features": [{"assets": {"data": {"href": f"{self.url}/{GAUGE}.exsa.rdb"}}}]})
        if path == f"/{GAUGE}.exsa.rdb":
            return Reply(RATING.encode())
        if self.files and (file := self.files / path.removeprefix("/files/")).is_file():
            return _file(file.read_bytes(), request.headers.get("range"))
        return Reply(b"<Error><Code>NoSuchKey</Code></Error>", 404)

    def weather(self, path, query):
        is_past = path == "/v1/archive"
        known = _WEATHER_KEYS | (
            {"start_date", "end_date"} if is_past else {"past_days", "forecast_days", "temporal_resolution"}
        )
        lists = [query[key].split(",") for key in ("latitude", "longitude", "elevation")]
        if set(query) - known or len(set(map(len, lists))) > 1 or max(abs(float(each)) for each in lists[1]) > 180:
            return Reply({"error": True, "reason": "Invalid parameters"}, 400)
        if is_past:
            first, last = pd.Timestamp(query["start_date"]), pd.Timestamp(query["end_date"])
            if last > self.today:
                return Reply({"error": True, "reason": "Parameter 'end_date' is out of allowed range"}, 400)
            known_until = self.today + {"era5": -4 * DAY - HOUR, "ecmwf_ifs": DAY}[query["models"]]
        else:
            first, last = (
                self.today - int(query["past_days"]) * DAY,
                self.today + (int(query["forecast_days"]) - 1) * DAY,
            )
            known_until = self.today + 15 * DAY
        step = self.ensemble_step if query.get("temporal_resolution") == "native" else 1
        times, places = pd.date_range(first, last + 23 * HOUR, freq=f"{step}h"), []
        for longitude, height in zip(map(float, lists[1]), map(float, lists[2]), strict=True):
            height = self.ground.get(query["models"], 100.0) if np.isnan(height) else height
            hourly, units = {"time": np.datetime_as_string(times.values, "m").tolist()}, {"time": "iso8601"}
            for member in range(1 if is_past else self.members):
                suffix, wetter = f"_member{member:02}" * (member > 0), 1 + member + (query["models"] == "ecmwf_ifs")
                series = {
                    "precipitation": rain(times, longitude) * wetter * step,
                    "temperature_2m": temperature(times) + member - 0.0065 * (height - 100),
                }
                for name in query["hourly"].split(","):
                    hourly[name + suffix] = np.where(times <= known_until, series[name], None).tolist()
                    units[name + suffix] = "mm" if name == "precipitation" else "°C"
            about = {"utc_offset_seconds": 0, "timezone": "GMT", "elevation": height}
            places.append({**about, "hourly_units": units, "hourly": hourly})
        return Reply(places if len(places) > 1 else places[0])

    def series(self, path, query):
        """Daily means come two days late, and are approved after thirty. There is no daily level."""
        if set(query) - _USGS_KEYS or int(query["limit"]) > 50_000:
            return Reply({"code": "InvalidQuery", "description": "Invalid parameters"}, 400)
        first, last = (pd.Timestamp(each.rstrip("Z")) for each in query["time"].split("/"))
        is_flow, is_daily = query["parameter_code"] == "00060", "daily" in path
        if is_daily:
            times = pd.date_range(first, min(last, self.today - 2 * DAY))[:: -1 if is_flow else None][
                : None if is_flow else 0
            ]
            values, stamps = flow(times), times.strftime("%Y-%m-%d")
        else:
            times = pd.date_range(first.ceil("h"), min(last, self.today + 12 * HOUR), freq="h")
            values = flow((times - 5 * HOUR).floor("D")) if is_flow else np.full(len(times), 3.5)
            stamps = times.strftime("%Y-%m-%dT%H:%M:%S+00:00")
        same = {key: query[key] for key in ("monitoring_location_id", "parameter_code")}
        same |= {"unit_of_measure": "ft^3/s" if is_flow else "ft", "qualifier": None, "time_series_id": "a"}
        status = np.where(times < self.today - 30 * DAY, "Approved", "Provisional")
        rows = [
            {
                "properties": {
                    "time": stamp,
                    "value": str(value),
                    "approval_status": own,
                    **same,
                    **self.revised.get(stamp, {}),
                }
            }
            for stamp, value, own in zip(stamps, values, status, strict=True)
        ]
        offset = int(query.get("offset", 0))
        page, following = rows[offset : offset + self.page_size], query | {"offset": offset + self.page_size}
        links = [{"rel": "next", "href": f"{self.url}{path}?{urlencode(following)}"}] * (
            following["offset"] < len(rows)
        )
        return Reply({"type": "FeatureCollection", "features": page, "numberReturned": len(page), "links": links})


def _file(content, wanted):
    if wanted is None:
        return Reply(content, headers={"ETag": '"0"'})
    first, last = wanted.removeprefix("bytes=").split("-")
    part = content[int(first) : int(last or len(content)) + 1] if first else content[-int(last) :]
    return Reply(part, 206, {"ETag": '"0"'})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, headers = urlsplit(self.path), {name.lower(): value for name, value in self.headers.items()}
        reply = self.server.answer(Request(url.path, dict(parse_qsl(url.query)), headers))
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        self.send_response(reply.status)
        for name, value in {"Content-Length": len(body), **(reply.headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body[: len(body) - reply.lost_bytes])

    do_HEAD = do_GET

    def log_message(self, *arguments):
        pass
