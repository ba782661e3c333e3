import numpy as np

from hydroprob import io


def test_the_snowmelt_of_a_forecast_is_what_the_snowpack_loses(desk, river, tmp_path):
    pack = desk.hindcast(river, ["2007-01-01", "2007-06-30"])["snowpack"][0].to_series()["2007-01":"2007-05"]
    loss = (-pack.diff()).clip(lower=0)
    issue = loss.rolling(7, center=True).min().idxmax()
    io.write_forecasts(desk.forecast(river, issue, weather="observed"), tmp_path / "forecast.nc")
    forecast = io.read_forecasts(tmp_path / "forecast.nc")
    found = np.r_[forecast["recent_snowmelt"].values.ravel(), forecast["snowmelt"].values.ravel()]
    expected = loss[issue - np.timedelta64(2, "D") :][:6]  # the model has three leads
    assert expected.min() > 0.5
    np.testing.assert_allclose(found, expected, atol=0.01)
