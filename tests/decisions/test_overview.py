"""The bulletin of many basins, in a browser."""

import json

import numpy as np
import pytest

from hydroprob.report import write_bulletin
from tests.browser import PHONE, fits, printed_pages

FLOOD = np.outer([20, 60, 300, 150, 60], np.linspace(0.8, 1.2, 5))
WARNINGS = {"thresholds": {"alert": 100, "alarm": 400}}
HOSTILE = '</script><b>"x'


def listed(tab):
    return tab.locator("#basins tbody tr:not([hidden]) a").all_text_contents()


def centre(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


@pytest.fixture
def three(make_forecasts):
    forecast = make_forecasts([[FLOOD * size] for size in (0.1, 2, 0.5)], basins=["a", "b", HOSTILE])
    return forecast.assign(name=("basin", ["Rhône", "Thur", ""]))


def test_the_map_places_the_basins_and_leads_to_their_pages(three, tmp_path, tab):
    places = {"longitude": ("basin", [8.0, 10, 8]), "latitude": ("basin", [60.0, 60, 61])}
    write_bulletin(three.assign(places), None, tmp_path / "page.html", warnings=WARNINGS)
    tab.goto((tmp_path / "page.html").as_uri())
    marks = [tab.locator(f".mark[href='#basin-{n}']") for n in (1, 2, 3)]
    origin, east, north = map(centre, marks)
    side = east[0] - origin[0]  # at 60 degrees, two of longitude are as long as one of latitude
    np.testing.assert_allclose([east - origin, north - origin], [[side, 0], [0, -side]], atol=0.03 * side)
    assert [mark.evaluate("it => it.firstChild.data ?? ''") for mark in marks] == ["", "▲▲▲", "▲▲"]
    tab.get_by_label("Zoom in").click()
    assert centre(marks[1])[0] - centre(marks[0])[0] == pytest.approx(2 * side, rel=0.05)
    tab.get_by_label("Zoom out").click()

    marks[1].click()
    assert tab.locator("h2:visible").all_inner_texts() == ["Thur (b)"]
    assert "alarm, very likely" in tab.inner_text(".basin:target .state")
    assert printed_pages(tab) == 1
    tab.click(".basin:target .back a")
    assert listed(tab) == ["Thur (b)", HOSTILE, "Rhône (a)"]
    assert printed_pages(tab) == 3  # the overview, and the two basins with a warning
    tab.fill("#search", "rhone")
    assert listed(tab) == ["Rhône (a)"]
    assert tab.locator(".mark.faded").count() == 2
    assert fits(tab, PHONE)


def test_outlines_make_the_map(three, tmp_path, tab):
    pytest.importorskip("shapely")

    def square(name, west):
        ring = [[west, 47], [west + 1, 47], [west + 1, 48], [west, 48], [west, 47]]
        return {
            "type": "Feature",
            "properties": {"basin": name},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }

    outlines = {"type": "FeatureCollection", "features": [square("a", 7), square("b", 8)]}
    (tmp_path / "basins.geojson").write_text(json.dumps(outlines))
    write_bulletin(three, None, tmp_path / "page.html", warnings=WARNINGS, outline=tmp_path / "basins.geojson")
    tab.goto((tmp_path / "page.html").as_uri())
    assert "The map leaves out 1 of the basins" in tab.inner_text("main")
    assert centre(tab.locator(".outline.calm"))[0] < centre(tab.locator(".outline.red"))[0]
    tab.locator(".outline.calm").click(position={"x": 10, "y": 10})
    assert tab.locator("h2:visible").all_inner_texts() == ["Rhône (a)"]


def test_a_thousand_basins_can_be_sorted_searched_and_opened(make_forecasts, tmp_path, tab):
    random, ids = np.random.default_rng(0), [f"G{n}" for n in range(1000)]
    sizes = np.where(np.arange(1000) % 100 == 7, 2, 0.1)
    forecast = make_forecasts(sizes[:, None, None, None] * FLOOD, basins=ids)
    forecast = forecast.assign({name: ("basin", random.uniform(40, 50, 1000)) for name in ("longitude", "latitude")})
    notes = [*(f"The gauge of G{n} is dead." for n in range(700, 720)), "The weather run is late."]
    write_bulletin(forecast.assign_attrs(notes="\n".join(notes)), None, tmp_path / "page.html", warnings=WARNINGS)
    assert (tmp_path / "page.html").stat().st_size < 8e6
    tab.goto((tmp_path / "page.html").as_uri())
    assert "Warnings in 10 of 1000 basins" in tab.inner_text("#overview .state")
    assert tab.inner_text("#overview .note") == notes[-1]
    assert tab.locator(".mark").count() == 1000
    assert listed(tab)[:10] == ids[7::100]
    tab.click("#basins th button")
    assert listed(tab) == ids
    tab.fill("#search", "alarm g70")
    assert listed(tab) == ["G707"]
    tab.click("#basins tr:not([hidden]) a")
    assert tab.locator(".basin:target .note p").all_inner_texts() == ["The gauge of G707 is dead.", notes[-1]]
    assert tab.evaluate("[...document.querySelectorAll('.basin')].filter(it => it.checkVisibility()).length") == 1
