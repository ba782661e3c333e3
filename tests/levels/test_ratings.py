import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hydroprob
from hydroprob.data.rating_fit import fit_rating
from hydroprob.errors import InputError
from hydroprob.io.ratings import read_ratings
from hydroprob.products.rated import _widened


def table(top=300.0):
    """The curve of the fixture `gauge`."""
    flow = np.geomspace(0.01, top, 400)
    return pd.DataFrame({"level (m)": -1.2 + 0.35 * flow**0.55, "discharge (m3/s)": flow})


def channel(level):
    """A power law, and a flood plain from 2 m on."""
    return 12 * (level - 0.3) ** 1.7 + 60 * np.maximum(level - 2, 0) ** 1.6


def test_a_table_is_met_at_its_rows_and_goes_on_past_its_ends(tmp_path):
    (tmp_path / "rating.csv").write_text("Stage [cm];Q [l/s]\n400;9000\n300;4000\n200;1000\n")
    rating = read_ratings(tmp_path / "rating.csv")[""]
    np.testing.assert_allclose(rating.flow([0.5, 1, 2, 2.5, 4, 6]), [0, 0, 1000, 2500, 9000, 25000], rtol=1e-3)
    assert rating.level(rating.flow(5.1)) == pytest.approx(5.1)
    assert (rating.highest, rating.unit, rating.level_unit, rating.is_fitted) == (4, "l/s", "cm", False)


def test_a_usgs_rating_is_straight_on_log_paper_above_its_offset(shared_data):
    rating = read_ratings(shared_data / "rating" / "waterservices_ratings.txt")[""]
    between = 1175 * ((11 - 2) / (9 - 2)) ** (np.log(4350 / 1175) / np.log((13 - 2) / (9 - 2)))
    np.testing.assert_allclose(rating.flow(np.array([4, 11, 27.9]) * 0.3048), [110, between, 31100], rtol=1e-3)


def test_a_fit_finds_a_compound_channel_and_doubts_what_lies_above():
    random = np.random.default_rng(0)
    levels = random.uniform(0.5, 3, 60)
    flows = channel(levels) * np.exp(0.04 * random.standard_normal(60))
    rating, inside = fit_rating(levels, flows, 0.04 * flows, "m3/s", ""), np.linspace(0.6, 2.9, 20)
    np.testing.assert_allclose(rating.flow(inside), channel(inside), rtol=0.06)  # it rounds the bend off
    within, above = rating.deviation(rating.flow([1.5, 4.5]))
    assert within < 0.03 < 0.08 < above
    assert abs(np.log(rating.flow(4.5) / channel(4.5))) < 2 * above


def test_real_gaugings_that_were_left_out_lie_within_the_fitted_uncertainty(shared_data):
    scores = []
    for path in sorted((shared_data / "rating").glob("*.csv")):
        rows = pd.read_csv(path).sort_values("stage")
        rating, left = read_ratings(rows[::2], ["ft", "cfs"])[""], rows[1::2]
        fitted = rating.flow(left["stage"] * 0.3048)
        scores += list(np.log(left["q"] / fitted) / np.hypot(rating.deviation(fitted), left["q_sigma"] / left["q"]))
    assert 0.6 < np.std(scores) < 1.4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stage,q\n1,2\n2,5\n", "gives no unit"),
        ("level (m),discharge (m3/s)\n1,2\n2,5\n3,4\n", "does not rise"),
        ("level (m),discharge (m3/s)\n1,2\n2,high\n", "row 2"),
        ("level (m),width (m)\n1,2\n2,5\n", "one column of discharge"),
        ("date,level (m),discharge (m3/s)\n2020-01-01,1,2\n2020-02-01,2,5\n", "5 levels or more"),
    ],
)
def test_a_bad_rating_is_refused(tmp_path, text, message):
    (tmp_path / "rating.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_ratings(tmp_path / "rating.csv")


def test_the_curves_error_adds_to_a_log_normal_as_it_should():
    rating, levels = read_ratings(table())[""], np.array([0.05, 0.5, 0.8])
    rating.deviations[:] = 0.3
    np.testing.assert_allclose(
        _widened(stats.lognorm(0.4, scale=9).ppf(levels), levels, rating), stats.lognorm(0.5, scale=9).ppf(levels)
    )


def test_a_forecast_gains_levels_and_says_when_they_leave_the_rating(of_flow, river, gauge):
    forecast = of_flow.forecast(river, rating=table(), quantiles=[0.1, 0.9], units="ft")
    for flow, level in (("discharge", "level"), ("discharge_quantile", "level_quantile")):
        np.testing.assert_allclose(forecast[level] * 0.3048, -1.2 + 0.35 * forecast[flow] ** 0.55, atol=1e-3)
    assert forecast["quantile"].values.tolist() == [0.1, 0.9]
    assert "rating" not in forecast.attrs["notes"]
    both = river.assign(level=(gauge["level"] + 0.5).assign_attrs(units="m"))
    notes = of_flow.forecast(both, rating=table(top=1)).attrs["notes"]
    assert "past the end of the rating table" in notes
    assert "above the rating" in notes


def test_a_level_under_ice_need_not_become_flow(of_flow, river, gauge):
    is_open = river["time"] < river["time"].values[-3]
    iced = river.assign(discharge=river["discharge"].where(is_open), level=gauge["level"].where(is_open, -0.1))
    plain, kept, filled = (
        of_flow.forecast(iced, rating=rating, checks=False)["discharge_quantile"]
        for rating in (None, {"path": table(), "fill": False}, table())
    )
    np.testing.assert_allclose(kept, plain, rtol=1e-5)
    assert (filled > 1.2 * plain).isel(lead_time=0).sel(quantile=0.5)


def test_levels_train_through_a_rating_which_the_checkpoint_keeps(train, of_flow, river, gauge, tmp_path):
    levels = gauge.assign(area=river["area"])
    train(levels, rating=table()).save(tmp_path / "model.ckpt")
    forecast = hydroprob.load(tmp_path).publish(levels, tmp_path, warnings={"target": "level"})
    np.testing.assert_allclose(forecast["discharge_quantile"], of_flow.forecast(river)["discharge_quantile"], rtol=0.05)
    assert "High water" in (tmp_path / "bulletin.html").read_text(encoding="utf-8")
    written = hydroprob.read_forecasts(tmp_path / "forecast.csv")
    assert set(written) == {"discharge_quantile", "level_quantile"}
    np.testing.assert_allclose(written["level_quantile"], forecast["level_quantile"], atol=1e-5)
