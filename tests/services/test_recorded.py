"""Replies and layouts that were recorded from the services."""

import json

import numpy as np
import pandas as pd
import pytest

from hydroprob import io
from hydroprob.services import fetch
from hydroprob.services.open_meteo import ANALYSIS, OpenMeteo
from hydroprob.services.settings import ARCHIVES, Settings
from hydroprob.services.usgs import USGS
from tests.services.server import OUTLINE, Reply


def test_recorded_replies_of_usgs_are_understood(server, shared_data):
    recorded = json.loads((shared_data / "services/usgs/waterdata_ogc_fixtures.json").read_text())
    server.faults = {f"{name}/items": [Reply(recorded[name])] for name in ("daily", "monitoring-locations")}
    server.faults["basin"] = [Reply((shared_data / "services/usgs/nldi_get_basin.json").read_bytes())]
    with USGS(Settings.of(server.options())) as usgs:
        flow = usgs.daily("USGS-05427718", "discharge", pd.Timestamp("2020"), pd.Timestamp("2027"))
        assert flow.loc["2025-12-26"].tolist() == [20.2, "provisional"]
        assert usgs.station("USGS-410252073314801")[1:] == (pytest.approx(41.04777), pytest.approx(-73.52955), None, -5)
        assert usgs.outline("USGS-05428500")["features"][0]["geometry"]["type"] == "Polygon"


def test_a_recorded_reply_of_open_meteo_is_put_in_utc(server, shared_data):
    recorded = json.loads((shared_data / "services/open-meteo/archive-f5378f.json").read_text(encoding="utf-8"))
    hourly = recorded["hourly"]
    hourly["precipitation"], recorded["hourly_units"]["precipitation"] = [0] * len(hourly["time"]), "mm"  # not recorded
    server.faults["archive"] = [Reply(recorded)]
    with OpenMeteo(Settings.of(server.options())) as service:
        found = service.history([(-15.8, -47.9, 1)], pd.Timestamp("2022-12-29"), pd.Timestamp("2022-12-30"), ANALYSIS)
    assert found.times[0] == pd.Timestamp("2022-12-29T03")
    assert found.temperature[:, 0].tolist() == hourly["temperature_2m"]


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(("name", "members", "fine", "last"), [("gefs", 31, 240, 840), ("ifs", 51, 144, 360)])
def test_a_store_with_the_recorded_metadata_of_dynamical(server, shared_data, tmp_path, name, members, fine, last):
    """Its values are synthetic, and only around the basin: 24 mm a day at 5 degC."""
    zarr, store = pytest.importorskip("zarr"), tmp_path / "store"
    text = (shared_data / "services/dynamical" / f"{ARCHIVES[name].replace('-', '_')}.zarr.json").read_text()
    store.mkdir()
    (store / "zarr.json").write_text(text)
    group, cells = zarr.open_group(store), np.s_[..., 180:183, 446:450]
    group["init_time"][:] = pd.Timestamp("2026-03-01").timestamp()
    group["lead_time"][:] = 3600 * np.r_[0:fine:3, fine : last + 1 : 6]
    group["ensemble_member"][:] = np.arange(members)
    group["latitude"][:], group["longitude"][:] = np.arange(90, -90.1, -0.25), np.arange(-180, 180, 0.25)
    group["precipitation_surface"][cells], group["temperature_2m"][cells] = 1 / 3600, 5

    options = server.options(
        archive=name, timezone=0, ensemble="none", addresses=server.addresses | {"dynamical": store}
    )
    weather = io.read_weather(fetch(tmp_path, outline=OUTLINE, **options).archive)
    assert weather["issue_time"] == pd.Timestamp("2026-02-28")
    assert [weather.sizes["member"], weather.sizes["lead_time"]] == [members, min(last // 24, 16)]
    np.testing.assert_allclose(weather["precipitation"], 24, rtol=1e-5)
    np.testing.assert_allclose(weather["temperature"], 5, rtol=1e-5)
