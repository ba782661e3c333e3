import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from hydroprob import cli
from hydroprob.data import records, synthetic
from hydroprob.data.quality import plausibility
from hydroprob.errors import InputWarning
from tests.browser import PHONE, browser, fits, tab  # noqa: F401


@pytest.fixture
def record():
    """Five synthetic rivers, each a linear store."""
    random = np.random.default_rng(0)
    rain = random.gamma(0.6, 10, (5, 800)) * (random.random((5, 800)) < 0.5)
    series = {"precipitation": rain, "discharge": lfilter([0.1], [1, -0.8], rain), "pet": np.full_like(rain, 1.5)}
    variables = {name: (("basin", "time"), values, {"units": "mm/d"}) for name, values in series.items()}
    return records.standardise(xr.Dataset(variables, {"time": pd.date_range("2001-01-01", periods=800)}))


def test_a_sound_record_gives_no_warning(record):
    assert plausibility.check(record) == []


@pytest.mark.parametrize(
    ("name", "change", "sign"),
    [
        ("discharge", lambda flow: flow * 4, "far above precipitation"),
        ("discharge", lambda flow: flow / 100, "far below precipitation"),
        ("discharge", lambda flow: np.roll(flow, -2, axis=1), "rises 2 d before its rain"),
        ("discharge", lambda flow: np.where(np.arange(800) // 40 == 3, 1, flow), "stays at 1 for 40 days"),
        ("pet", lambda pet: pet + 12.5, "PET averages 14 mm"),
    ],
)
def test_each_sign_warns_once_for_all_basins(record, name, change, sign):
    record[name].values = change(record[name].values)
    with pytest.warns(InputWarning, match=f"{sign}.*also in 4 more") as caught:
        plausibility.check(record)
    assert len(caught) == 1


def test_inspect(write, tmp_path, capsys):
    rows = "|".join(f"<b>$x$;{day:02}.01.2001;{'' if day in (4, 5) else f'{day},5'};14;x" for day in range(1, 21))
    path = write(f"station;Datum;Abfluss [l/s];PET [mm];Bemerkung|{rows}")
    with pytest.warns(InputWarning, match="PET averages 14"):
        cli.run(["inspect", f"data.path={path}", f"out={tmp_path}"])
    shown = capsys.readouterr().out
    for fact in (
        "2001-01-01 to 2001-01-20",
        "1 d",
        "Abfluss [l/s]",
        "2 steps, ending 2001-01-05",
        "Bemerkung",
        "needs precipitation",
    ):
        assert fact in shown
    page = (tmp_path / "record.html").read_text(encoding="utf-8")
    assert page.count('<figure class="series">') == 2
    assert "PET averages 14" in page
    assert "<b>$x$" not in page


@pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
def test_inspect_tells_where_units_and_times_came_from(write, tmp_path, capsys):
    record = write(
        "Unit: mm/d|date,rain (mm),snow (cm),T (C),Q (mm/d),PET (mm)|2021-03-01,1,2,0,1,1|2021-03-02,1,0,0,1,1"
    )
    weather = write("reference_time,lead_hours,P|2021-03-03,24,5|2021-03-03,48,0", "weather.csv")
    flow = write("issue_time,lead_days,m1,m2|2021-03-02,1,5,6", "flow.csv")
    keys = [f"data.path={record}", f"weather.path={weather}", "weather.stamps=end", f"forecasts.path={flow}"]
    cli.run(["inspect", *keys, "forecasts.units=cfs", "plots=0", f"out={tmp_path}"])
    for shown in (capsys.readouterr().out, (tmp_path / "record.html").read_text(encoding="utf-8")):
        assert "all that HBV needs" not in shown
        for fact in (
            "may lack the water in snow (cm)",
            "mm/d (from its heading)",
            "mm (from an assumption, as the file gives none)",
            "stamped at the end of a step (from weather.stamps)",
            "cfs (from forecasts.units)",
        ):
            assert fact in shown


@pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
def test_every_flagged_value_is_listed_and_the_chart_zooms_to_it(tmp_path, tab):  # noqa: F811
    record, days = synthetic.river(years=3), ["2001-03-05", "2002-07-20"]
    record["discharge"].loc[{"time": days}] *= 1000
    record.to_netcdf(tmp_path / "river.nc")
    cli.run(["inspect", f"data.path={tmp_path / 'river.nc'}", f"out={tmp_path}"])
    assert [each[:10] for each in pd.read_csv(tmp_path / "flagged.csv")["time"]] == days
    tab.goto((tmp_path / "record.html").as_uri())
    assert fits(tab, PHONE)
    figure = tab.locator("figure.series", has_text="discharge")
    figure.scroll_into_view_if_needed()
    figure.locator(".scatterlayer .point").nth(1).wait_for(state="attached")
    for _ in range(3):
        figure.locator("button").filter(has_text="+").click()
    first, last = pd.to_datetime(figure.locator(".plot").evaluate("it => it.layout.xaxis.range"), format="ISO8601")
    assert first < pd.Timestamp(days[0]) < last < pd.Timestamp(days[1])
