"""The command, its findings, and the page in a real browser."""

import inspect
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from playwright.sync_api import sync_playwright

from hydroprob import cli, io, report
from hydroprob.errors import InputError
from hydroprob.report.findings import findings
from hydroprob.verification import verify
from tests.verification.archives import archive, hindcast, values

HOSTILE = "=<script>document.title='x'</script>$\\frac{$"
FEW = {"resamples": 20, "above": ["q0.8"], "below": []}
PLOTS = [it for it in report.__all__ if "result" in inspect.signature(getattr(report, it)).parameters and "plot_" in it]
BROWSER_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """`hydroprob verify` on a hindcast of two basins, beside the verification of the same data in memory."""
    folder = tmp_path_factory.mktemp("verify")
    forecast, record = hindcast(basins=["a", HOSTILE], issues=120)
    forecast = forecast.assign_attrs(weather="observed", period="2002-09-15/2002-12-31")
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


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_page_works_offline_in_a_browser(run):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=BROWSER_FLAGS)
        page, requests = browser.new_context(offline=True).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((run[0] / "report.html").as_uri())
        assert len([url for url in requests if not url.startswith("data:")]) == 1
        assert page.title() == "Verification of hindcast.nc"
        assert page.locator("script, b").count() == 0
        assert HOSTILE in page.inner_text("main")
        assert "perfect weather forecast" in page.inner_text(".note")
        assert "beats" in page.inner_text(".findings li")
        assert page.locator(".opening img").bounding_box()["y"] < 400
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.locator("figure").count() == page.locator("figcaption").count() > 25
        assert not page.get_by_text("Weather or hydrology?").is_visible()
        page.click("summary")
        assert page.get_by_text("Weather or hydrology?").is_visible()
        assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width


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
