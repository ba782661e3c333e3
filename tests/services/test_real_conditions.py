"""What the services do on an ordinary bad day, by their own source."""

import ssl
import threading
from http.server import ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

from hydroprob import io
from hydroprob.errors import InputError, InputWarning
from hydroprob.services import client, fetch
from hydroprob.services.dynamical import Dynamical
from hydroprob.services.settings import Settings
from hydroprob.services.usgs import USGS
from tests.services.server import DAY, GAUGE, HOUR, Reply


def fetched(server, folder, **options):
    return fetch(folder, gauge=GAUGE, **server.options(**options))


def test_all_models_give_the_temperature_at_one_height(server, tmp_path):
    level = fetched(server, tmp_path / "level")
    server.ground |= {"ecmwf_ifs": 500.0, "ecmwf_ifs025_ensemble": 900.0}
    rough = fetched(server, tmp_path / "rough")
    for read, name in ((io.read_record, "record"), (io.read_weather, "ensemble")):
        np.testing.assert_allclose(*(read(getattr(each, name))["temperature"] for each in (level, rough)), atol=1e-3)


def test_the_ensemble_is_asked_for_at_its_own_steps_and_keeps_its_rain(server, tmp_path):
    hourly = io.read_weather(fetched(server, tmp_path / "hourly").ensemble)["precipitation"]
    server.ensemble_step = 3
    native = io.read_weather(fetched(server, tmp_path / "native").ensemble)["precipitation"]
    assert server.asked("ensemble")[-1]["temporal_resolution"] == "native"
    np.testing.assert_allclose(native[:, :, :13], hourly[:, :, :13], atol=1e-3)


def test_a_stale_ensemble_is_not_kept_as_todays(server, tmp_path):
    server.run_age = 48 * HOUR
    with pytest.raises(InputError, match="began on 2026-03-08 00:00 UTC, and is too old"):
        fetched(server, tmp_path)
    assert not list(tmp_path.rglob("*.nc"))


def test_an_ensemble_of_unknown_age_is_used_with_a_note(server, tmp_path):
    server.faults["meta.json"] = [Reply(b"", 404)]
    assert "age of the weather ensemble could not be checked" in " ".join(fetched(server, tmp_path).notes)


@pytest.mark.parametrize("service", ["daily/items", "continuous/items"])
def test_one_failing_service_of_usgs_leaves_the_kept_record(server, tmp_path, service):
    before = io.read_record(fetched(server, tmp_path).record)["discharge"].count()
    server.today += DAY
    server.faults[service] = [Reply(b"", 503)] * 20
    result = fetched(server, tmp_path)
    assert "it answers 503" in " ".join(result.notes)
    assert io.read_record(result.record)["discharge"].count() >= before
    server.faults.clear()
    assert "503" not in " ".join(fetched(server, tmp_path).notes)


@pytest.mark.parametrize("status", [403, 404])
def test_an_outline_that_is_refused_is_asked_for_again(server, tmp_path, status):
    server.faults["/basin"] = [Reply(b"", status)]
    notes = " ".join(fetched(server, tmp_path).notes)
    assert "the weather is that at the gauge" in notes
    assert "API_USGS_PAT" not in notes
    with pytest.warns(InputWarning, match="now gives the catchment's outline"):
        later = fetched(server, tmp_path)
    assert "at the gauge" not in " ".join(later.notes)
    usual = io.read_record(fetched(server, tmp_path / "usual").record)
    np.testing.assert_allclose(io.read_record(later.record)["precipitation"], usual["precipitation"])


def test_a_refusal_blames_no_key_that_was_not_sent(server, monkeypatch):
    monkeypatch.setenv("API_USGS_PAT", "secret")
    server.faults["/basin"] = [Reply(b"", 403)]
    with USGS(Settings.of(server.options())) as usgs, pytest.raises(InputError, match="it needs no key"):
        usgs.outline(GAUGE)


def test_ice_is_named(server, tmp_path):
    days = pd.date_range(server.today - 4 * DAY, server.today + DAY, freq="h")
    stamps = [*days.strftime("%Y-%m-%d"), *days.strftime("%Y-%m-%dT%H:%M:%S+00:00")]
    server.revised = {stamp: {"value": None, "qualifier": ["ICE"]} for stamp in stamps}
    assert "withholds the flow after 2026-03-05, since ice affects the gauge" in " ".join(
        fetched(server, tmp_path).notes
    )


def test_an_old_icechunk_says_which_python_reads_the_archive(server):
    icechunk = pytest.importorskip("icechunk")
    if not icechunk.__version__.startswith("1."):
        pytest.skip("this Icechunk reads the second format")
    # The second format has none of the files that the first looks for.
    with Dynamical(Settings.of(server.options())) as service, pytest.raises(InputError, match=r"Python 3\.12"):
        service._icechunk_store({"href": "s3://files/v2.icechunk"})


def test_a_certificate_of_an_agency_is_trusted_once_it_is_installed(server, tmp_path, monkeypatch):
    authority = pytest.importorskip("trustme").CA()
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    secure = ThreadingHTTPServer(("127.0.0.1", 0), server.RequestHandlerClass)
    secure.socket, secure.answer = context.wrap_socket(secure.socket, server_side=True), server.answer
    threading.Thread(target=secure.serve_forever, args=(0.01,), daemon=True).start()
    options = server.options(addresses=server.addresses | {"usgs": f"https://127.0.0.1:{secure.server_port}/ogcapi/v1"})

    def station():
        client._trusted.cache_clear()
        with USGS(Settings.of(options)) as usgs:
            return usgs.station(GAUGE)

    try:
        with pytest.raises(InputError, match=r"certificate is not trusted.*system's store"):
            station()
        authority.cert_pem.write_to_path(tmp_path / "agency.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "agency.pem"))
        assert station().name == "Synthetic River"
    finally:
        client._trusted.cache_clear()
        secure.shutdown()
        secure.server_close()
