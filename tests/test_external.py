"""`hydrology=external` and `compare`, as a forecast centre would use them, on a synthetic river and model."""

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

import hydroprob
from hydroprob import cli, io
from hydroprob.errors import InputError, InputWarning
from hydroprob.model.stage import overlaps_days
from hydroprob.training.cross_validation import Scheme
from tests.postprocess.synthetic import markov, river

DAYS = pd.date_range("2001-01-01", "2005-12-31")
TRAIN, TEST = "periods.train=[2001-01-01,2004-12-31]", ["2005-01-01", "2005-12-31"]
LEADS = np.array([1, 2, 4, 12])


def archive(simulated, members, leads=LEADS, unit="m3/s", factor=1.0):
    """Issued on irregular days; the members scatter around the simulation."""
    random = np.random.default_rng(members)
    issues = np.flatnonzero(np.random.default_rng(0).random(len(DAYS) - 15) < 0.4)
    values = simulated[issues[:, None] + leads, None] * random.lognormal(0, 0.1, (len(issues), len(leads), members))
    flow = (("issue_time", "lead_time", "member"), factor * values, {"units": unit})
    return xr.Dataset(
        {"discharge": flow}, {"issue_time": DAYS[issues], "lead_time": pd.to_timedelta(leads, "D")}, {"step_hours": 24}
    )


@pytest.fixture(scope="module")
def centre(tmp_path_factory):
    """The model is 40 % too low, and its error persists."""
    torch.manual_seed(0)
    folder = tmp_path_factory.mktemp("centre")
    truth = 50 * (0.7 * markov(0.9, len(DAYS))).exp().numpy()
    simulated = 0.6 * truth * (0.2 * markov(0.9, len(DAYS))).exp().numpy()
    table = pd.DataFrame({"discharge (m3/s)": truth, "simulated (m3/s)": simulated}, pd.Index(DAYS, name="date"))
    table.to_csv(folder / "both.csv")
    table.iloc[:, :1].to_csv(folder / "gauge.csv")
    archive(simulated, 1).to_netcdf(folder / "single.nc")
    archive(simulated, 5).to_netcdf(folder / "five.nc")
    archive(simulated, 51, unit="l/s", factor=1000).to_netcdf(folder / "many.nc")
    archive(simulated, 5, leads=np.arange(1, 15)).to_netcdf(folder / "daily.nc")
    return folder


def run(command, centre, out, record, forecasts, *more):
    given = [f"forecasts.path={centre / forecasts}"] if forecasts else []
    fitting = ["hydrology=external", TRAIN, "progress=false"] if command in ("train", "compare") else []
    cli.run([command, f"data.path={centre / record}", f"out={out}", *given, *fitting, *more])


def trained(centre, out, record, forecasts, method, *more):
    run("train", centre, out, record, forecasts, f"postprocessor={method}", *more)
    return hydroprob.load(out / "model.ckpt"), hydroprob.read_record(centre / record)


def median_error(hindcast, record):
    observed = record["discharge"].reindex(time=pd.date_range("2001", "2007")).sel(time=hindcast["valid_time"])
    return np.abs(np.log(hindcast["discharge_quantile"].sel(quantile=0.5) / observed)).mean(["basin", "issue_time"])


def test_an_archive_trains_evaluates_and_forecasts_with_more_members_in_another_unit(centre, tmp_path):
    quick = "postprocessor.network.epochs=2", "postprocessor.network.steps_per_epoch=20"
    trained(centre, tmp_path, "gauge.csv", "five.nc", "auto", *quick)
    checkpoint = f"checkpoint={tmp_path / 'model.ckpt'}"
    fixed = ["online_calibration=false"]  # a first run has learned nothing from the days before it
    run("evaluate", centre, tmp_path, "gauge.csv", "many.nc", checkpoint, *fixed, "verification.detail=[]")
    skill = pd.read_csv(tmp_path / "scores.csv").query("score == 'crpss:raw' and subset == 'all'")
    assert skill["lead_hours"].tolist() == (24 * LEADS).tolist()
    assert (skill["lower"] > 0.4).all()

    hindcast = io.read_forecasts(tmp_path / "hindcast.nc").isel(issue_time=[30])
    day = str(hindcast["issue_time"].values[0])[:10]
    run("forecast", centre, tmp_path, "gauge.csv", "many.nc", checkpoint, f"issue_time={day}")
    forecast = io.read_forecasts(tmp_path / "forecast.nc")
    np.testing.assert_allclose(forecast["discharge_quantile"], hindcast["discharge_quantile"], rtol=1e-4)


@pytest.mark.parametrize(
    ("record", "taught", "method", "more"),
    [
        ("both.csv", None, "ar1", ["leads=12"]),
        ("both.csv", "five.nc", "wave_varx", ["fit_on=simulation"]),
        ("both.csv", "five.nc", "ensemble_dressing", []),
        ("gauge.csv", "single.nc", "linear", []),
        ("gauge.csv", "daily.nc", "variance_inflation", []),
    ],
)
def test_each_way_to_train_removes_the_bias_of_an_ensemble(centre, tmp_path, record, taught, method, more):
    model, record = trained(centre, tmp_path, record, taught, method, *more)
    hindcast = model.hindcast(record, TEST, forecasts=centre / "five.nc", traces=0)
    assert (hindcast["lead_time"].values == pd.to_timedelta(LEADS, "D")).all()
    assert (median_error(hindcast, record) < 0.22).all()  # the raw error is 0.5


def test_leads_count_time_steps_and_stop_where_the_training_did(centre, tmp_path):
    model, record = trained(centre, tmp_path, "gauge.csv", "five.nc", "qr", "leads=5")
    hindcast = model.hindcast(record, TEST, forecasts=centre / "daily.nc", traces=0)
    assert (hindcast["lead_time"] / np.timedelta64(1, "D")).values.tolist() == [1, 2, 3, 4]
    with pytest.warns(InputWarning, match="single forecasts"):
        model.hindcast(record, TEST, forecasts=centre / "single.nc")


def test_a_forecast_reads_neither_flow_nor_simulation_after_its_issue_time(centre, tmp_path):
    model, record = trained(centre, tmp_path, "both.csv", "five.nc", "varx")
    before = model.hindcast(record, TEST, forecasts=centre / "five.nc", traces=0)["discharge_quantile"]
    later = record["time"] > before["issue_time"].values[50]
    for name in ("discharge", "simulated"):
        record[name].values[:, later] *= 3
    after = model.hindcast(record, TEST, forecasts=centre / "five.nc", traces=0)["discharge_quantile"]
    np.testing.assert_array_equal(after[:, :51], before[:, :51])
    assert not np.allclose(after[:, 51], before[:, 51])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda it: it.assign_coords(lead_time=it["lead_time"] / 4).assign_attrs(step_hours=6), "means over 6"),
        (lambda it: it.assign_coords(issue_time=it["issue_time"] + np.timedelta64(12, "h")), "time zones"),
        (lambda it: it.assign_coords(issue_time=it["issue_time"] + np.timedelta64(3650, "D")), "issue times run from"),
        (lambda it: it.isel(issue_time=slice(20)), "needs at least 50 forecasts"),
    ],
)
def test_forecasts_that_do_not_fit_the_record_are_refused(centre, tmp_path, change, message):
    change(archive(np.ones(len(DAYS)), 3)).to_netcdf(tmp_path / "odd.nc")
    with pytest.raises(InputError, match=message):
        run("train", centre, tmp_path, "gauge.csv", tmp_path / "odd.nc", "postprocessor=emos")


def test_without_any_model_flow_the_error_names_both_ways(centre, tmp_path):
    with pytest.raises(InputError, match=r"`simulated`.*forecasts\.path"):
        run("train", centre, tmp_path, "gauge.csv", None)


def test_compare_ranks_by_cross_validation(centre, tmp_path, capsys):
    keys = "postprocessors=[quantile_mapping,ar1,emos,none]", "+settings.ar1.transform=log", "cross_validation=years"
    quick = "verification.resamples=100", "verification.above=[]", "verification.below=[]"
    run("compare", centre, tmp_path, "both.csv", "five.nc", *keys, "leads=1", *quick)
    ranks = pd.read_csv(tmp_path / "ranking.csv").query("subset == 'all' and lead_hours == 24").set_index("forecast")
    assert ranks.index.tolist() == ["ar1", "emos", "quantile_mapping", "raw"]
    assert (ranks["excess_lower"].iloc[1:] > 0).all()
    assert (ranks["failure_ratio"].iloc[:3] < 0.2).all()
    assert (ranks["seconds"].iloc[:3] > 0).all()
    scores = pd.read_csv(tmp_path / "scores.csv").query("score == 'crps' and subset == 'all' and lead_hours == 24")
    np.testing.assert_allclose(scores.set_index("forecast")["value"][ranks.index], ranks["crps"], rtol=1e-4)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Each of 4 years" in page
    assert "Ranking by lead: the highest flows" in page
    assert "quantile_mapping" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["postprocessors=[arl]"], "no postprocessor arl"),
        (["postprocessors=[variance_inflation]"], "at least 2 members"),
        (["postprocessors=[ar1]", "+settings.ar1.lag=2"], "lag"),
        (["postprocessors=[ar1]", "folds=1"], "folds=1"),
    ],
)
def test_compare_refuses_what_it_cannot_do(centre, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        run("compare", centre, tmp_path, "both.csv", None, *keys)


@pytest.mark.parametrize("kind", ["blocks", "years"])
def test_folds_cover_every_issue_time_and_keep_their_distance_from_the_training(kind):
    cases, scheme = river(1000, leads=(1, 10)), Scheme(kind, 4, 20)
    folds = scheme.folds(cases, "1970-01-01")
    assert [issue for fold in folds for issue in range(fold.start, fold.stop)] == list(range(1000))
    assert len(folds) == (4 if kind == "blocks" else 3)
    for fold in folds:
        is_left_out = overlaps_days(cases.days[cases.issue], cases.valid_days, scheme.left_out_days(cases.select(fold)))
        trained_on = cases.valid_days[~is_left_out]
        assert 20 < (trained_on[:, None] - cases.valid_days[fold].flatten()).abs().min() < 25
