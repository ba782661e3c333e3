from copy import deepcopy

import numpy as np
import pytest
import xarray as xr

import hydroprob
from benchmarks.links import dead, unlinked
from benchmarks.skill import scored
from hydroprob import InputError

TEST, ISSUE, LEVELS = ["2005-01-01", "2006-12-31"], "2006-05-10", [round(0.05 + 0.1 * n, 2) for n in range(10)]
SCORES = ["score_1", "score_2", "score_3"]


def ratios(model, record, truth):
    """[basin, score]: with the links over without; and the table of the first."""
    hindcasts = (each.hindcast(record, TEST, quantiles=LEVELS) for each in (model, unlinked(model)))
    own, without = (scored(each, truth, (1, 2, 3)) for each in hindcasts)
    return own[SCORES] / without[SCORES], own


def later(record, name, basin):
    """With other values after the issue time."""
    kept = (record["time"] <= np.datetime64(ISSUE)) | (record["basin"] != basin)
    return record.assign({name: record[name].copy(data=record[name].where(kept, 1.3 * record[name] + 1))})


def test_the_gauge_upstream_and_the_planned_release_help_and_noise_does_no_harm(linked, rivers):
    ratio, table = ratios(linked, rivers, rivers)
    assert linked._checkpoint.chain.links.travel("lower")[0] == {"upper": 2}
    assert (ratio.loc["lower", ["score_1", "score_2"]] < 0.7).all()
    assert (ratio.loc["dam"] < 0.5).all()
    np.testing.assert_allclose(ratio.loc["upper"], 1, atol=0.01)
    assert table.filter(like="inside").stack().between(0.84, 0.95).all()


def test_a_dead_gauge_upstream_leaves_the_basins_own_forecast_and_is_named(linked, rivers):
    silent = dead(rivers, ["upper"])
    assert (ratios(linked, silent, rivers)[0].loc["lower"] < 1.01).all()
    for record in (silent, rivers.sel(basin=["lower"])):
        assert "no flow from upper upstream" in linked.forecast(record, issue_time=ISSUE).attrs["notes"]


def test_only_what_is_known_ahead_is_read_after_the_issue_time(linked, train, rivers):
    def quantiles(model, record):
        hindcast = model.hindcast(record, ["2006-05-01", "2006-05-20"])
        return hindcast["discharge_quantile"].sel(issue_time=ISSUE)

    usual = quantiles(linked, rivers)
    xr.testing.assert_equal(usual, quantiles(linked, later(rivers, "discharge", "upper")))
    assert not np.allclose(usual.sel(basin="dam"), quantiles(linked, later(rivers, "release", "dam")).sel(basin="dam"))

    dam = rivers.sel(basin=["dam"])
    unplanned = train(dam, inputs=["release"])
    assert not np.allclose(quantiles(unplanned, dam), quantiles(unlinked(unplanned), dam))
    xr.testing.assert_equal(quantiles(unplanned, dam), quantiles(unplanned, later(dam, "release", "dam")))


def test_a_saved_model_and_a_state_give_the_forecast_of_the_whole_record(linked, rivers, tmp_path):
    linked.save(tmp_path / "model.ckpt")
    model, state = hydroprob.load(tmp_path), tmp_path / "state.pt"
    planned = rivers.sel(time=slice("2006-05-13"))
    observed = planned["time"] <= np.datetime64(ISSUE)
    unknown = ("precipitation", "temperature", "discharge", "noise")
    planned = planned.assign({name: planned[name].where(observed) for name in unknown})
    model.forecast(rivers.sel(time=slice("2006-05-05")), save_state=state)
    daily = model.forecast(planned.sel(time=slice("2006-05-06", None)), state=state)
    whole = linked.forecast(rivers, issue_time=ISSUE)
    np.testing.assert_allclose(daily["discharge_quantile"], whole["discharge_quantile"], rtol=2e-3)
    assert "release" not in daily.attrs["notes"]


def test_an_input_is_converted_missed_or_refused(linked, rivers):
    def forecast(record):
        return linked.forecast(record, issue_time=ISSUE).sel(basin="dam")

    usual, release = forecast(rivers)["discharge_quantile"], rivers["release"]
    in_litres = forecast(rivers.assign(release=(1000 * release).assign_attrs(units="l/s")))
    np.testing.assert_allclose(in_litres["discharge_quantile"], usual, rtol=1e-3)
    assert "no value of release" in forecast(rivers.assign(release=release.where(False))).attrs["notes"]
    with pytest.raises(InputError, match="release has the unit degC, but had the unit m3/s"):
        forecast(rivers.assign(release=release.assign_attrs(units="degC")))
    with pytest.raises(InputError, match="release"):
        forecast(rivers.drop_vars("release"))


def test_traces_of_linked_basins_belong_together(linked, rivers):
    """The rank of a trace at `upper` goes with that at `lower` two days later, as the observations' ranks do."""
    hindcast = linked.hindcast(rivers, TEST, traces=200).isel(issue_time=slice(3, -3))
    traces, observed = hindcast["discharge"], rivers["discharge"].sel(time=hindcast["valid_time"])
    ranks = traces.values.argsort(-1).argsort(-1), (traces < observed).sum("member").values
    ours, real = (np.corrcoef(each[1, :, 0].ravel(), each[0, :, 2].ravel())[0, 1] for each in ranks)
    assert real > 0.2
    assert abs(ours - real) < 0.15


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network": {"upper": "lower", "lower": "upper"}}, "loop|circle"),
        ({"network": {"upper": "lowr"}}, "upper drains to lowr, which is not among"),
        ({"known_ahead": ["discharge"]}, "tells what is to be forecast"),
        ({"inputs": ["snow"]}, "snow"),
    ],
)
def test_a_wrong_network_or_input_is_named(train, keys, message):
    with pytest.raises(InputError, match=message):
        train(**keys)


def test_a_gauge_upstream_beyond_its_record_widens_the_forecast_below(linked, rivers):
    def forecasts(model, factor):
        storm = rivers["time"].isin(
            np.arange("2005-11-01", "2005-11-04", dtype="datetime64[D]").astype("datetime64[ns]")
        )
        flow = rivers["discharge"]
        is_flood = storm & (rivers["basin"] == "upper") & (factor > 0)
        highest = float(flow.sel(basin="upper", time=slice("2000", "2004")).max())
        record = rivers.assign(discharge=flow.where(~is_flood, factor * highest))
        return model.forecast(record, "observed", "2005-11-03", quantiles=[0.5, 0.99], checks=False).sel(basin="lower")

    without = deepcopy(linked)
    without._checkpoint.chain.upstream.constants = {"widening": 0.0}
    for factor, least, most in ((0, 0.999, 1.001), (1.5, 1.15, 2.0)):
        widened, plain = forecasts(linked, factor), forecasts(without, factor)
        (median, upper), (plain_median, plain_upper) = (each["discharge_quantile"][0, 0] for each in (widened, plain))
        assert median == plain_median
        assert least < upper / plain_upper < most
        assert ("so the forecast is widened" in widened.attrs["notes"]) == (factor > 1)


@pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
def test_a_scenario_with_another_plan_equals_the_forecast_with_that_plan(linked, rivers, tmp_path):
    other = later(rivers, "release", "dam")
    plan = other["release"].sel(basin=["dam"], time=slice(ISSUE, None)).isel(time=slice(20))
    plan.to_dataframe().rename(columns={"release": f"release ({plan.units})"}).to_csv(tmp_path / "plan.csv")
    scenario = {"name": "spill", "plan": tmp_path / "plan.csv"}
    changed = linked.publish(rivers, tmp_path, "observed", ISSUE, scenario=scenario)["discharge_quantile"]
    usual, expected = (linked.forecast(each, "observed", ISSUE)["discharge_quantile"] for each in (rivers, other))
    np.testing.assert_allclose(changed, expected, rtol=1e-4)
    assert not np.allclose(changed, usual)
