import numpy as np
import pandas as pd
import pytest
import xarray as xr

from hydroprob import cli
from hydroprob.data.volumes import volume_factor, volume_windows
from hydroprob.errors import InputError

LEVELS, HM3 = [0.05, 0.5, 0.95], 0.0864


def observed(hindcast, river):
    total = river["discharge"].isel(basin=0, drop=True).astype(float).cumsum().to_series() * HM3
    first, last = (hindcast[name].values for name in ("window_start", "window_end"))
    ends = [
        total.reindex(each.ravel()).to_numpy().reshape(each.shape) for each in (first - np.timedelta64(1, "D"), last)
    ]
    return ends[1] - ends[0]


@pytest.mark.parametrize(
    ("window", "issue", "hours", "leads"),
    [
        (3, "2021-01-01", 24, (1, 3)),
        (["04-01", "07-31"], "2021-03-31", 24, (1, 122)),
        ("April/July", "2021-07-30", 24, (-120, 1)),
        (["04-01", "07-31"], "2021-07-31", 24, (244, 365)),
        (["12-01", "02-29"], "2023-12-31", 24, (-30, 60)),
        (["2021-01-02", "2021-01-02"], "2021-01-01T18", 6, (1, 4)),
    ],
)
def test_windows_become_leads(window, issue, hours, leads):
    found = volume_windows([window], hours)[0].leads(np.array([issue], "M8[ns]"), hours)
    assert tuple(int(each[0]) for each in found) == leads


def test_units_of_volume():
    area = np.array([100.0])
    assert volume_factor("cfs", "acre-ft", area) == pytest.approx(1.98347, rel=1e-5)
    assert volume_factor("mm/d", "hm3", area) == pytest.approx(0.1)
    assert volume_factor("m3/s", "mm", area) == pytest.approx(0.864)


def test_volumes_hold_within_and_beyond_the_leads(of_flow, river):
    windows = [1, 4, [3, 60], ["04-01", "07-31"]]
    hindcast = of_flow.hindcast(river, ["2007-01-01", "2009-06-30"], "climatology", quantiles=LEVELS, volumes=windows)
    volumes, truth = hindcast["volume_quantile"].values[0], observed(hindcast, river)
    np.testing.assert_allclose(volumes[:, 0], hindcast["discharge_quantile"][0, :, 0] * HM3, rtol=0.01)  # of 50 traces
    inside = ((volumes[..., 0] <= truth) & (truth <= volumes[..., 2])).mean(0)
    assert (abs(inside[:3] - 0.9) < 0.08).all()
    nearly_over = hindcast["issue_time"].values == np.datetime64("2008-07-29")
    np.testing.assert_allclose(volumes[nearly_over, 3, 1], truth[nearly_over, 3], rtol=0.02)


def test_a_volume_reads_nothing_after_its_issue_time(of_flow, river):
    options = {"volumes": [30, ["04-01", "07-31"]], "online_calibration": False}
    replay = of_flow.hindcast(river, ["2008-05-01", "2008-05-20"], "climatology", **options)
    today = of_flow.forecast(river.sel(time=slice("2008-05-10")), **options)
    xr.testing.assert_allclose(
        today["volume_quantile"], replay["volume_quantile"].sel(issue_time=["2008-05-10"]), rtol=1e-3
    )


def test_the_command_gives_the_chance_of_passing_a_volume(of_flow, river, tmp_path):
    volume = float(
        of_flow.forecast(river, volumes=200, volume_units="acre-ft")["volume_quantile"].sel(quantile=0.8).item()
    )
    of_flow.save(tmp_path / "model.ckpt")
    river.to_netcdf(tmp_path / "river.nc")
    shared = [f"checkpoint={tmp_path}", f"data.path={tmp_path / 'river.nc'}", f"out={tmp_path}", "volume_units=af"]
    cli.run(["forecast", *shared, "volumes=[3,200,[04-01,07-31]]", f"volume_above=[null,{volume},null]"])
    table = pd.read_csv(tmp_path / "volumes.csv")
    assert table["window"].tolist() == ["next 3 days", "next 200 days", "1 April to 31 July"]
    np.testing.assert_allclose(table["probability"], [np.nan, 0.2, np.nan], atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"volumes": [400]}, "up to a year"),
        ({"volumes": [["2001-04-01", "2001-07-31"]]}, "end within a year after"),
        ({"volumes": [["31-07", "01-08"]]}, "month first"),
        ({"volumes": [3], "volume_above": 5}, "needs its unit"),
        ({"volumes": [3], "volume_units": "buckets"}, "not known"),
    ],
)
def test_bad_windows_are_refused(of_flow, river, keys, message):
    with pytest.raises(InputError, match=message):
        of_flow.forecast(river, **keys)
