"""`hydroprob forecast` from a gauge's number, a point or an outline to the bulletin, with the pretrained model."""

import html
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import cli
from hydroprob.services import fetch
from hydroprob.services.open_meteo import OpenMeteo
from hydroprob.services.usgs import USGS
from tests.grids.synthetic import write_outline
from tests.services import server as synthetic
from tests.services.server import DAY, GAUGE, OUTLINE, Reply


def forecast(server, out, *keys):
    """The forecast and the bulletin's text."""
    server.requests = []
    cli.run(["forecast", f"out={out}", *keys, *server.overrides()])
    return xr.load_dataset(out / "forecast.nc", decode_timedelta=True).isel(basin=0, issue_time=0), bulletin(out)


def bulletin(out):
    return html.unescape((out / "bulletin.html").read_text(encoding="utf-8"))


def median(issued):
    return issued["discharge_quantile"].sel(quantile=0.5).values


def killed(server, out):
    """Kill the command while it waits for the second stretch of past weather, and return what it had asked for."""
    script = "from tests import loopback; loopback.refuse_other_hosts(); from hydroprob import cli; cli.main()"
    keys = ["forecast", f"gauge={GAUGE}", f"out={out}", *server.overrides()]
    server.faults["archive"] = [None, None, lambda reply: process.kill() or reply]
    process = subprocess.Popen([sys.executable, "-c", script, *keys], cwd=Path(__file__).parents[2])
    assert process.wait() != 0
    return server.asked("archive")[2]


def test_a_gauge_gives_a_bulletin_after_a_kill_and_the_next_day_fetches_only_that_day(server, tmp_path):
    unanswered = killed(server, tmp_path)
    issued, page = forecast(server, tmp_path, f"gauge={GAUGE}")
    assert server.asked("archive") == [unanswered]
    assert not server.asked("ensemble")
    whole = fetch(tmp_path / "whole", gauge=GAUGE, **server.options())
    assert (tmp_path / "fetched/record.csv").read_bytes() == whole.record.read_bytes()
    assert issued["issue_time"] == server.today - DAY
    assert issued.sizes["raw_member"] % server.members == 0
    assert median(issued)[0] == pytest.approx(synthetic.flow(pd.DatetimeIndex([server.today]))[0], rel=0.5)
    rated = np.interp(median(issued), [10, 900, 3e4], [1, 5, 20])
    np.testing.assert_allclose(issued["level_quantile"].sel(quantile=0.5), rated, rtol=1e-4)
    assert all(text in page for text in (USGS.credit, OpenMeteo.credit, "of 5 recent days is from a weather model"))

    server.today += DAY
    server.faults = {name: [Reply({"error": True, "reason": "No data"})] for name in ("ensemble", "daily/items")}
    issued, page = forecast(server, tmp_path, f"gauge={GAUGE}")
    assert issued["issue_time"] == server.today - DAY
    assert page.count("No data") >= 2
    assert [each["start_date"] for each in server.asked("archive")] == ["2026-03-05", "2026-03-10"]

    issued, page = forecast(server, tmp_path, f"gauge={GAUGE}")
    assert issued["issue_time"] == server.today - DAY
    assert USGS.credit in page
    assert (len(server.asked("ensemble")), server.asked("archive")) == (1, [])
    assert {each["time"] for each in server.asked("daily/items")} == {"2026-03-08/2026-03-10"}

    server.today += DAY
    server.faults["ensemble"] = [Reply({"error": True, "reason": "No data"})]
    issued, page = forecast(server, tmp_path, f"gauge={GAUGE}")
    assert issued["issue_time"] == server.today - DAY
    assert all(text in page for text in ("No data", "the earlier run from 2026-03-11 is used"))


@pytest.mark.parametrize("place", ["point", "outline"])
def test_a_flow_file_with_a_point_or_an_outline_gives_a_bulletin(server, tmp_path, place):
    days = pd.date_range(server.today - 200 * DAY, server.today)
    flow = pd.Series(synthetic.flow(days) * 0.3048**3, days.rename("date"), name="flow (m3/s)")
    flow[:-1].to_csv(tmp_path / "river.csv")
    keys = {
        "point": ["point=[44.75,-68]", "data.area_km2=580"],
        "outline": [f"outline={write_outline(tmp_path / 'catchment.geojson', upper=OUTLINE)}"],
    }
    issued, page = forecast(server, tmp_path / "out", f"data.path={tmp_path / 'river.csv'}", *keys[place])
    assert issued["basin"] == "river"
    assert median(issued)[0] == pytest.approx(flow.iloc[-1], rel=0.5)
    assert OpenMeteo.credit in page
    assert USGS.credit not in page
    assert all(request.path.startswith(("/v1/", "/data/")) for request in server.requests)
