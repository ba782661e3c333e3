"""Six days of the Severn's flood of July 2007 in a browser, with a failed basin, a false reading and an override."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hydroprob
from hydroprob import cli
from tests.browser import DESKTOP, PHONE, browser, fits, tab  # noqa: F401
from tests.duty import schemas

pytestmark = [pytest.mark.xdist_group("severn"), pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")]
DAYS = [f"2007-07-{day}" for day in range(18, 24)]
HAW_BRIDGE, BEWDLEY, BUILDWAS, AVON, TEME = "54057", "54001", "54095", "54002", "54029"
SHARES = {"Watch": 0.9, "Flood Alert": 0.97, "Flood Warning": 0.99, "Severe": 0.997, "Extreme": 0.9995}
WARNINGS = {"thresholds": {name: {"quantile": share} for name, share in (SHARES | {"Low": 0.05}).items()}}
OVERRIDE = {"basin": HAW_BRIDGE, "issue_time": DAYS[3], "name": "The duty forecaster", "reason": "the Avon is rising"}


@pytest.fixture(scope="module")
def folders(shared_data, tmp_path_factory):
    """A copy of the daily folder after each day. The weather forecasts are synthetic."""
    record, out = hydroprob.read_record(shared_data / "severn"), tmp_path_factory.mktemp("severn")
    model = hydroprob.train(record, ["2001-10-01", "2006-09-30"], leads=5, progress=False, calibration={"steps": 40})
    lead, days = pd.to_timedelta(np.arange(1, 6), "D"), pd.to_datetime(DAYS)
    valid = xr.DataArray(days.values[:, None] + lead.values, {"issue_time": days, "lead_time": lead})
    weather = record[["precipitation"]].reset_coords(drop=True).sel(time=valid).drop_vars("time")
    weather = weather.expand_dims(member=np.arange(11), axis=-1).assign_attrs(step_hours=24.0).copy(deep=True)
    weather["precipitation"] *= np.random.default_rng(0).lognormal(-0.1, 0.45, (1, 6, 1, 11)).astype(np.float32)

    given = record.sel(time=slice("2005", None)).copy(deep=True)
    given["discharge"].loc[{"basin": BUILDWAS, "time": DAYS[1]}] *= 100
    given["precipitation"].loc[{"basin": TEME, "time": slice(DAYS[1], None)}] = np.nan
    for number, day in enumerate(DAYS):
        rows = given.sel(time=slice(day if number else None, day))
        keys = {"warnings": WARNINGS, "overrides": [OVERRIDE | {"factor": 1.3}]}
        model.publish(rows, out / "daily", weather, **keys)
        if number == 1:
            model.publish(rows, out / "daily", weather, scenario={"name": "wet", "rain_factor": 1.5}, **keys)
        shutil.copytree(out / "daily", out / day)
    return [out / day for day in DAYS]


def row_of(tab, basin):  # noqa: F811
    return tab.locator("#basins tbody tr", has_text=basin)


def open_basin(tab, basin):  # noqa: F811
    row_of(tab, basin).locator("a").click()
    return tab.locator(".basin:target")


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_six_days(tab, folders, size):  # noqa: F811
    for number, folder in enumerate(folders):
        tab.goto((folder / "bulletin.html").as_uri())
        assert fits(tab, size)
        assert tab.locator("#basins tbody tr").count() == tab.locator(".mark").count() == 6
        assert number == 0 or "calm" not in tab.locator("#overview > .state").get_attribute("class")
        page = open_basin(tab, HAW_BRIDGE)
        page.locator(".why summary").click()
        assert fits(tab, size)
        assert page.locator(".leads").evaluate("it => it.offsetWidth <= it.parentNode.clientWidth")
        text = page.inner_text()
        assert "Track record" in text
        assert "Avon at Evesham" in page.locator(".why").inner_text()
        assert ("New observations changed it by" in text) == (number > 0)
        assert ("Changed by the forecaster" in text) == (number == 3)
        assert "Flood warning: Flood" not in text
        assert "Train it" not in text

    tab.goto((folders[1] / "bulletin.html").as_uri())
    assert "The gauge reads above Extreme, but the reading is flagged" in row_of(tab, BUILDWAS).inner_text()
    page = open_basin(tab, BUILDWAS)
    assert "red" in page.locator(".state").get_attribute("class")
    assert page.locator("text.flag").first.is_visible()
    assert max(map(float, page.locator(".chart .flow").first.locator("text.y").all_text_contents())) < 2000
    page.locator(".back a").click()
    page = open_basin(tab, AVON)
    assert "far above" not in page.locator(".note").inner_text()
    shown = []
    for choice in ("No rain", "As forecast", "× 2"):
        page.get_by_label(choice, exact=True).check()
        shown.append(float(page.locator("p.variant:visible").inner_text().split("at most ")[1].split()[0]))
    assert shown[0] < 0.5 * shown[1] < 0.4 * shown[2]

    tab.goto((folders[1] / "scenarios" / "wet" / "bulletin.html").as_uri())
    assert fits(tab, size)
    assert "not the official forecast" in open_basin(tab, AVON).locator(".changed").inner_text()

    tab.goto((folders[5] / "bulletin.html").as_uri())
    assert "no forecast in 1" in tab.locator("#overview > .state").inner_text()
    assert "The gauge reads above" in row_of(tab, TEME).inner_text()
    assert "no forecast" in row_of(tab, TEME).inner_text()


def test_the_map_has_names_and_rivers_and_paper_has_all_basins(tab, folders):  # noqa: F811
    tab.goto((folders[3] / "bulletin.html").as_uri())
    assert tab.locator(".mark", has_text="Severn at Bewdley").locator("span").is_visible()
    assert tab.locator("path.river").get_attribute("d").count("M") == 5
    tab.fill("#search", "teme")
    assert tab.locator("#basins tbody tr:visible").count() == 1
    for _ in range(4):
        tab.get_by_label("Zoom in").click()
    in_view = """marks => marks.filter(it => {
        const mark = it.getBoundingClientRect(), view = it.closest(".window").getBoundingClientRect();
        return mark.left >= view.left && mark.right <= view.right && mark.top >= view.top && mark.bottom <= view.bottom;
    }).map(it => it.textContent)"""
    assert ["Teme" in each for each in tab.locator(".mark").evaluate_all(in_view)] == [True]
    tab.emulate_media(media="print")
    assert tab.locator("#basins tbody tr:visible").count() == len(tab.locator(".mark").evaluate_all(in_view)) == 6


def test_the_flood_is_passed_on_and_verified(folders, tmp_path):
    last = folders[-1]
    sent = [schemas.cap(path) for path in (last / "alerts").glob("*.xml")]
    identifiers = {each.findtext("identifier") for each in sent}
    assert len(identifiers) == len(sent) > 20
    assert all(
        each.findtext("references").split(",")[1] in identifiers for each in sent if each.findtext("msgType") != "Alert"
    )
    assert TEME in [each["basin"] for each in json.loads((last / "changes.json").read_text())["standing"]]
    cli.run(["verify", f"forecasts.path={last}", f"out={tmp_path}", "verification.resamples=0"])
    assert {"hydroprob", "before overrides"} <= set(pd.read_csv(tmp_path / "scores.csv")["forecast"])
