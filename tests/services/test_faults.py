import logging
import threading
import traceback
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pandas as pd
import pytest

from hydroprob.errors import InputError
from hydroprob.services import fetch
from hydroprob.services.open_meteo import OpenMeteo
from hydroprob.services.settings import Settings
from hydroprob.services.usgs import USGS
from tests import loopback
from tests.services.server import GAUGE, Reply, Services

POINTS, DAYS = [(44.75, -68.0, 1.0)], (pd.Timestamp("2026-01-01"), pd.Timestamp("2026-01-03"))


def history(server, **options):
    with OpenMeteo(Settings.of(server.options(**options))) as service:
        return service.history(POINTS, *DAYS, "era5")


def daily(server):
    with USGS(Settings.of(server.options())) as service:
        return service.daily(GAUGE, "discharge", *DAYS)


def limit(period, status):
    return Reply({"error": True, "reason": f"{period} API request limit exceeded. Please try again."}, status)


def changed(part, name, change):
    def fault(reply):
        reply.body[part][name] = change(reply.body[part][name])
        return reply

    return fault


@pytest.mark.parametrize(
    ("faults", "waits"),
    [
        ([Reply(b"", 503), Reply(b"<html>", 502), Reply(b"")], [1, 2, 4]),
        ([lambda reply: reply._replace(lost_bytes=50), Reply(b'{"hourly": {"ti')], [1, 2]),
        ([Reply(b"", 429, {"Retry-After": 17})], [17]),
        ([limit("Minutely", 429), limit("Minutely", 200)], [60, 60]),
    ],
)
def test_passing_faults_are_waited_out(server, pauses, faults, waits):
    server.faults["archive"] = list(faults)
    assert len(history(server).times) == 72
    assert pauses == waits


def test_retry_after_may_be_a_date(server, pauses):
    later = format_datetime(datetime.now(UTC) + timedelta(hours=5), usegmt=True)
    server.faults["archive"] = [Reply(b"", 503, {"Retry-After": later})]
    with pytest.raises(InputError, match="go on in 5 h"):
        history(server)
    assert not pauses


@pytest.mark.parametrize(
    ("fault", "message", "tries"),
    [
        (Reply(b"", 500), "it answers 500, Internal Server Error, in 4 tries; what was fetched is kept", 4),
        (Reply(b""), "its reply is empty", 4),
        (Reply(b"<html>Sign in</html>"), "is not JSON", 4),
        (limit("Daily", 200), "Daily API request limit exceeded.*go on in 24 h", 1),
        (Reply({"error": True, "reason": "No data\nhere"}), "it reports an error: No data here", 1),
        (Reply({"error": True, "reason": "Bad model"}, 400), "it answers 400, Bad model", 1),
        (Reply({}), "not in the documented form", 1),
        (changed("hourly", "precipitation", lambda values: values[:-1]), "lacks some hours of precipitation", 1),
        (changed("hourly_units", "precipitation", lambda unit: "inch"), "precipitation in inch, not in mm", 1),
    ],
)
def test_lasting_faults_are_one_line(server, fault, message, tries):
    server.faults["archive"] = [fault] * 9
    with pytest.raises(InputError, match=rf"^Open-Meteo \(127.0.0.1:\d+/v1/archive\): .*{message}.*$"):
        history(server)
    assert len(server.requests) == tries


def test_a_silent_service_and_no_network(server):
    released = threading.Event()
    server.faults["archive"] = [lambda reply: released.wait(30) and reply]
    with pytest.raises(InputError, match=r"no answer within 0\.05 s"):
        history(server, timeout_seconds=0.05, retries=0)
    released.set()
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError, match="cannot be reached, so check the network"):
        history(server)


def test_long_requests_keep_to_the_quota_of_a_minute(server, pauses):
    with OpenMeteo(Settings.of(server.options())) as service:
        for _ in range(2):
            assert not pauses
            service.ensemble(POINTS * 25, "ecmwf_ifs025_ensemble")
    assert len(pauses) == 1


def test_a_quota_that_is_used_up_stops_the_paging(server):
    server.page_size = 1
    server.faults["daily/items"] = [None, lambda reply: reply._replace(headers={"X-RateLimit-Remaining": 0})]
    with pytest.raises(InputError, match=r"quota is used up.*API_USGS_PAT"):
        daily(server)
    assert len(server.requests) == 2


def test_a_key_goes_to_its_own_service_alone(server, monkeypatch):
    monkeypatch.setenv("API_USGS_PAT", "usgs-secret")
    other = Services()
    try:
        server.faults["daily/items"] = [Reply({"features": [{}], "links": [{"rel": "next", "href": other.url}]})]
        with pytest.raises(InputError, match="next page leads elsewhere"):
            daily(server)
        assert not other.requests
        server.faults["daily/items"] = [Reply(b"", 302, {"Location": f"{other.url}/moved"})]
        with pytest.raises(InputError, match="404"):
            daily(server)
    finally:
        other.shutdown()
        other.server_close()
    assert [each.headers.get("x-api-key") for each in (server.requests[-1], *other.requests)] == ["usgs-secret", None]


def test_keys_reach_no_file_log_or_message(server, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("API_USGS_PAT", "usgs-secret")
    monkeypatch.setenv("OPEN_METEO_API_KEY", "meteo/secret")
    server.faults["archive"] = [None, Reply({"error": True, "reason": "The key meteo/secret has expired"}, 401)]
    with pytest.raises(InputError, match="OPEN_METEO_API_KEY") as caught:
        fetch(tmp_path, gauge=GAUGE, **server.options())
    assert server.asked("archive")[0]["apikey"] == "meteo/secret"
    assert "apikey=***" in caplog.text
    told = "".join(traceback.format_exception(caught.value)) + caplog.text
    assert b"secret" not in told.encode() + b"".join(path.read_bytes() for path in tmp_path.rglob("*.*"))
    assert OpenMeteo(Settings()).history_url == "https://customer-archive-api.open-meteo.com/v1/archive"


def test_the_tests_refuse_whatever_is_not_loopback(server, monkeypatch):
    for event, arguments in (("getaddrinfo", ("river.invalid", 443)), ("connect", (None, ("192.0.2.1", 80)))):
        with pytest.raises(loopback.BeyondLoopback):
            loopback.judge(f"socket.{event}", arguments)  # only the verdict: no socket is opened
    monkeypatch.setattr(loopback, "_is_this_machine", lambda host: False)
    with pytest.raises(loopback.BeyondLoopback):
        history(server)
    assert not server.requests
