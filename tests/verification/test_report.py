"""The command, its findings, and the page in a real browser."""

import inspect

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from hydroprob import cli, io, report
from hydroprob.errors import InputError
from hydroprob.report.findings import findings
from hydroprob.verification import verify
from tests.browser import DESKTOP, PHONE, fits
from tests.verification.archives import archive, hindcast, values

HOSTILE = "=<script>document.title='x'</script>$\\frac{$"
FEW = {"resamples": 20, "above": ["q0.8"], "below": []}
PLOTS = [it for it in report.__all__ if "result" in inspect.signature(getattr(report, it)).parameters and "plot_" in it]
OVERLAP = "These years overlap those of the pretraining."


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """`hydroprob verify` on a hindcast of two basins, beside the verification of the same data in memory."""
    folder = tmp_path_factory.mktemp("verify")
    forecast, record = hindcast(basins=["a", HOSTILE], issues=120)
    forecast = forecast.assign_attrs(weather="observed", notes=OVERLAP, period="2002-09-15/2002-12-31")
    io.write_forecasts(forecast, folder / "hindcast.nc")
    io.write_forecasts(forecast[["discharge"]], folder / "other.nc")
    record.to_netcdf(folder / "record.nc")
    keys = [f"forecasts.path={folder}/hindcast.nc", f"data.path={folder}/record.nc", f"out={folder}"]
    keys += [f"reference.path={folder}/other.nc", "reference.name='_<b>$x^$'", "verification.detail=[a]"]
    cli.run(["verify", *keys, *(f"verification.{key}={value}" for key, value in FEW.items())])
    forecasts = {"hydroprob": forecast, "_<b>$x^$": forecast[["discharge"]]}
    return folder, verify(forecasts, record, period=["2002-09-15", "2002-12-31"], detail=["a"], **FEW)


def test_scores_of_a_file_equal_those_in_memory(run):
    folder, result = run
    written = pd.read_csv(folder / "scores.csv")
    assert set(written["basin"]) == {"a", f"'{HOSTILE}"}
    pd.testing.assert_frame_equal(
        written.iloc[:, 1:], result.table.iloc[:, 1:], check_dtype=False, rtol=1e-5, atol=1e-7
    )


def test_the_verdict_is_on_the_first_screen_and_the_rest_unfolds(run, tab):
    tab.goto((run[0] / "report.html").as_uri())
    assert tab.title() == "Verification of hindcast.nc"
    assert "perfect weather forecast" in tab.inner_text(".note")
    assert OVERLAP in tab.inner_text("main")
    assert tab.locator("main > .findings strong").all_inner_texts() == ["Skill", "Intervals", "Floods", "Warnings"]
    for size in (DESKTOP, PHONE):
        assert fits(tab, size)
        floods = tab.locator("main > .findings li").nth(2).bounding_box()
        assert floods["y"] + floods["height"] < size["height"]
        assert tab.evaluate("document.documentElement.scrollHeight") < 5 * size["height"]
    assert "_<b>$x^$" in tab.locator(".legendtext").all_text_contents()
    assert tab.locator("main b").count() == 0
    assert HOSTILE in tab.text_content("main")
    heights = tab.locator(".plot text").evaluate_all("all => all.map(it => parseFloat(getComputedStyle(it).fontSize))")
    assert min(heights) >= 11

    assert not tab.get_by_text("Weather or hydrology?").is_visible()
    tab.click(".basin > summary")
    tab.get_by_text("Weather or hydrology?").click()
    tab.wait_for_selector(".basin .fold[open] .plot .point")
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert tab.locator(".plot:has(.scatterlayer .trace)").count() > 25
    assert tab.locator(".plot:not(:has(svg))").count() == 0
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    assert tab.locator(".fold[open]").count() == 2


def test_a_reader_zooms_picks_a_lead_and_reads_values(tmp_path, tab):
    forecast, record = archive(issues=400)
    result = verify(forecast, record, resamples=0, above=[], below=[], warnings={"thresholds": {HOSTILE: 2}})
    report.write_report(result, tmp_path / "report.html")
    tab.goto((tmp_path / "report.html").as_uri())
    chart = tab.locator(".hindcast .plot")
    assert HOSTILE in chart.text_content()

    def days_shown():
        return pd.to_datetime(chart.evaluate("it => it.layout.xaxis.range"), format="ISO8601")

    flow = record["discharge"][0, -402:].to_series()
    assert days_shown()[0] < flow.idxmax() < days_shown()[1]
    tab.get_by_role("button", name="All").click()
    assert days_shown().ceil("D")[0] == flow.index[0]
    assert days_shown().floor("D")[1] == flow.index[-1]

    chart.scroll_into_view_if_needed()
    area = chart.locator(".nsewdrag").bounding_box()
    middle = area["y"] + area["height"] / 2
    tab.mouse.move(area["x"] + 0.50 * area["width"], middle)
    tab.mouse.down()
    tab.mouse.move(area["x"] + 0.55 * area["width"], middle, steps=2)
    tab.mouse.up()
    first, last = days_shown()
    assert abs(first - flow.index[201]) < pd.Timedelta(days=2)
    assert abs(last - flow.index[221]) < pd.Timedelta(days=2)

    tab.select_option(".hindcast select", label="3 d")
    area, day = chart.locator(".nsewdrag").bounding_box(), flow.index[210]
    tab.mouse.move(area["x"] + (day - first) / (last - first) * area["width"], middle)
    tab.wait_for_selector(".hoverlayer .legend")
    told = tab.text_content(".hoverlayer .legend")
    members = forecast["discharge"][0, :, 2].sel(issue_time=day - pd.Timedelta(days=3))
    low, median, high = (f"{it:.3g}" for it in np.quantile(members, [0.05, 0.5, 0.95]))
    for said in (f"{day.day} {day:%b %Y}", f"median: {median}", f"90 %: {low} to {high}", f"observed: {flow[day]:.3g}"):
        assert said in told

    tab.select_option(".hindcast select", "whole")
    assert chart.evaluate("it => it.data[2].y.slice(0, 8).map(Number.isFinite)") == [True, True, True, False] * 2


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_on_the_axes_given(run, name):
    axes, plot = Figure().subplots(), getattr(report, name)
    needs = {"scores": {"mae": "MAE"}, "subsets": ["observed:high"]}
    plot(axes, run[1], **{key: it for key, it in needs.items() if key in inspect.signature(plot).parameters})
    assert axes.get_legend().get_texts()
    assert axes.get_ylabel()


def test_plots_show_the_tables_figures(run):
    result, axes = run[1], Figure().subplots()
    report.plot_skill(axes, result, basin="a")
    (line,) = (it for it in axes.lines if it.get_label() == "persistence")
    assert_allclose(line.get_xydata(), np.c_[[1, 2, 3], values(result, "crpss:persistence", basin="a")])
    with pytest.raises(InputError, match=r"verification\.detail"):
        report.plot_roc(axes, result, basin=HOSTILE)


def test_findings_tell_good_forecasts_from_bad():
    forecast, record = archive(days=3100, issues=3000, members=60)
    flow = forecast["discharge"]

    def said(changed):
        return " ".join(
            findings(verify(forecast.assign(discharge=changed.assign_attrs(flow.attrs)), record, detail=[]))
        )

    good = said(flow)
    assert "beats persistence, climatology and seasonal climatology at every lead up to 3 d" in good
    assert "intervals can be trusted" in good
    assert "too narrow at every lead" in said((flow + 2 * flow.mean("member")) / 3)
    assert "does not beat persistence, climatology or seasonal climatology at any lead" in said(flow * 5)
    assert "beats persistence, climatology and seasonal climatology up to 2 d" in said(flow * [[1], [1], [9]])


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda f, r: (f.isel(member=[0], lead_time=[0]), r), "single value"),
        (lambda f, r: (f.isel(issue_time=[5]), r), "these figures say little"),
        (lambda f, r: tuple(it.assign(discharge=it.discharge.clip(0, 0)) for it in (f, r)), "Skill cannot be measured"),
    ],
)
def test_thin_archives_still_get_a_page(tmp_path, change, expected):
    report.write_report(verify(*change(*archive(days=60, issues=40)), **FEW), tmp_path / "report.html")
    assert expected in (page := (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "nan %" not in page


def test_on_a_touch_screen_a_tap_keeps_the_zoom_and_a_drag_moves_it(tmp_path, browser):
    report.write_report(verify(*archive(issues=400), resamples=0, above=[], below=[]), tmp_path / "report.html")
    phone = browser.new_context(offline=True, has_touch=True, is_mobile=True, viewport={"width": 375, "height": 740})
    tab = phone.new_page()
    tab.goto((tmp_path / "report.html").as_uri())
    chart = tab.locator(".hindcast .plot")
    chart.scroll_into_view_if_needed()
    area = chart.locator(".nsewdrag").bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + area["height"] / 2

    def days_shown():
        return pd.to_datetime(chart.evaluate("it => it.layout.xaxis.range"), format="ISO8601")

    before = days_shown()
    for _ in range(2):
        tab.touchscreen.tap(x, y)
    assert days_shown().equals(before)
    screen = phone.new_cdp_session(tab)
    for kind, points in (("Start", [x]), ("Move", [x + 30]), ("Move", [x + 60]), ("End", [])):
        touches = [{"x": each, "y": y} for each in points]
        screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": touches})
    tab.wait_for_function(
        "it => document.querySelector('.hindcast .plot').layout.xaxis.range[0] < it", arg=f"{before[0]:%Y-%m-%d}"
    )
    assert abs(np.diff(days_shown()) - np.diff(before)) < pd.Timedelta(days=1)
    phone.close()
