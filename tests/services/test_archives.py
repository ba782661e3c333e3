import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import cli, io
from hydroprob.errors import InputError, InputWarning
from hydroprob.services import fetch
from hydroprob.services.settings import ARCHIVES
from tests.services.server import DAY, OUTLINE, Reply

zarr, icechunk = pytest.importorskip("zarr"), pytest.importorskip("icechunk")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
LAYOUTS = {"gefs": (("ensemble_member", "lead_time"), 240, 840), "ifs": (("lead_time", "ensemble_member"), 144, 360)}


def write_store(store, name, runs=3):
    """dynamical.org's layout, with synthetic values: it rains from 24 to 27 h, and warms by a degree a day."""
    order, fine, last = LAYOUTS[name]
    hours = np.r_[0:fine:3, fine : last + 1 : 6]
    axes = xr.Dataset(
        coords={
            "init_time": pd.date_range("2026-02-28", periods=runs),
            "lead_time": ("lead_time", hours * 3600.0, {"units": "seconds", "dtype": "timedelta64[us]"}),
            "ensemble_member": np.arange(3, dtype="int16"),
            "latitude": np.arange(45.5, 44, -0.25),
            "longitude": np.arange(-69, -67, 0.25),
        }
    )
    lead = axes["lead_time"] / 3600
    fields = {
        "precipitation_surface": ((lead == 27).where(lead > 0) * (1 + axes["ensemble_member"]) / 3600, "kg m-2 s-1"),
        "temperature_2m": (lead / 24 + axes["init_time"].dt.day, "degree_Celsius"),
    }
    dims = ("init_time", *order, "latitude", "longitude")
    for key, (values, unit) in fields.items():
        axes[key] = dims, values.broadcast_like(axes).transpose(*dims).values.astype("float32"), {"units": unit}
        inner = (1, *axes[key].shape[1:3], 3, 4)
        axes[key].encoding = {"chunks": inner, "shards": (*inner[:3], 6, 8)}
    axes.to_zarr(store, zarr_format=3, consolidated=not isinstance(store, zarr.abc.store.Store))


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """GEFS as plain Zarr, and the IFS in Icechunk, behind a catalogue."""
    folder = tmp_path_factory.mktemp("dynamical")
    write_store(folder / f"{ARCHIVES['gefs']}.zarr", "gefs")
    session = icechunk.Repository.create(
        icechunk.local_filesystem_storage(str(folder / "v0.icechunk"))
    ).writable_session("main")
    write_store(session.store, "ifs")
    session.commit("synthetic runs")
    assets = {
        "gefs": {"zarr": {"href": f"../{ARCHIVES['gefs']}.zarr"}},
        "ifs": {"icechunk": {"icechunk:storage": {"bucket": "files", "prefix": "v0.icechunk/", "region": "us-west-2"}}},
    }
    for name, own in ARCHIVES.items():
        (folder / own).mkdir()
        (folder / own / "collection.json").write_text(json.dumps({"id": own, "assets": assets[name]}))
    links = [{"rel": "child", "href": f"./{own}/collection.json"} for own in ARCHIVES.values()]
    (folder / "catalog.json").write_text(json.dumps({"links": links}))
    return folder


@pytest.mark.parametrize(
    ("name", "leads", "place"), [("gefs", 15, {"outline": OUTLINE}), ("ifs", 14, {"point": [45, -68]})]
)
def test_an_archive_is_laid_on_the_days_of_the_gauge(server, stores, tmp_path, name, leads, place):
    server.files = stores
    fetched = fetch(tmp_path, **place, **server.options(archive=name, timezone=-2))
    weather = io.read_weather(fetched.archive).isel(basin=0)
    assert (weather["issue_time"] == pd.date_range("2026-02-27", periods=3)).all()
    assert weather.sizes["lead_time"] == leads
    # Lead 1 runs from 2 to 26 h after the start, and so has two of the three wet hours.
    np.testing.assert_allclose(weather["precipitation"][0, :3], [[2, 4, 6], [1, 2, 3], [0, 0, 0]], atol=1e-4)
    np.testing.assert_allclose(weather["temperature"][1, :, 0], 1 + 14 / 24 + np.arange(leads), atol=0.01)
    assert "dynamical.org" in fetched.credits[-1]


def test_east_of_greenwich_a_run_serves_the_day_after_it(server, stores, tmp_path):
    options = server.options(archive="gefs", timezone=1, addresses=server.addresses | {"dynamical": stores})
    weather = io.read_weather(fetch(tmp_path, outline=OUTLINE, **options).archive)
    assert weather["issue_time"][0] == pd.Timestamp("2026-02-28")
    assert weather["precipitation"][0, 0, 0].values == pytest.approx([3, 6, 9])


def test_a_failing_chunk_is_no_gap_and_the_next_run_goes_on_from_it(server, stores, tmp_path):
    server.files, server.faults["temperature_2m/c/2/0/0/0/0"] = stores, [Reply(b"", 500)] * 4
    with pytest.raises(InputError, match=r"dynamical\.org .* it answers 500"):
        fetch(tmp_path, point=[45, -68], **server.options(archive="gefs"))
    server.today, server.requests = server.today + DAY, []
    fetched = fetch(tmp_path, point=[45, -68], **server.options(archive="gefs"))
    assert {each.path.split("/c/")[1][0] for each in server.requests if "_2m/c/" in each.path} == {"2"}
    assert io.read_weather(fetched.archive)["temperature"].notnull().sum() == 3 * 15 * 3


def test_the_newest_run_is_kept_only_when_it_is_whole(server, tmp_path):
    write_store(store := tmp_path / "gefs.zarr", "gefs", runs=5)
    rain = zarr.open_group(store)["precipitation_surface"]
    whole, rain[4, :, 30:], rain[0, 2] = rain[4], np.nan, np.nan
    options = server.options(archive="gefs", addresses=server.addresses | {"dynamical": store})
    with pytest.warns(InputWarning, match="lack members or leads, and are kept so, such as that of 2026-02-28"):
        assert io.read_weather(fetch(tmp_path, point=[45, -68], **options).archive).sizes["issue_time"] == 4
    rain[4] = whole
    weather = io.read_weather(fetch(tmp_path, point=[45, -68], **options).archive)
    assert weather["precipitation"].notnull().all(["basin", "lead_time", "member"]).values.tolist() == [0, 1, 1, 1, 1]


def test_check_tries_each_service_and_writes_nothing(server, stores, tmp_path, capsys):
    server.files, server.faults["ensemble"] = stores, [Reply(b"", 503)]
    with pytest.raises(InputError, match="these did not work: Open-Meteo ensemble;"):
        cli.run(["fetch", "check=true", f"out={tmp_path}", *server.overrides()])
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["ok"] * 8 + ["FAILED"] + ["ok"] * 2
    assert not list(tmp_path.iterdir())
