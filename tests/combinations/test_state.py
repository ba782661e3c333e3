"""The folder of a daily run loses nothing, whatever is run in it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch

import hydroprob
from hydroprob import InputError, locking
from hydroprob.checkpoints import storage
from tests.combinations import rivers

pytestmark = [
    pytest.mark.xdist_group("combinations"),
    pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning"),
]


def days(record, first, last=None):
    return record.sel(time=slice(first, last or first))


def assert_same(one, other):
    np.testing.assert_allclose(
        one["discharge_quantile"], other["discharge_quantile"].sel(basin=one["basin"]), rtol=1e-3
    )


@pytest.fixture(scope="module")
def saved(model, record, tmp_path_factory):
    """The bytes of a state after three runs, the last on 2003-06-03."""
    path = tmp_path_factory.mktemp("state") / "state.pt"
    model.forecast(days(record, None, "2003-06-01"), save_state=path)
    for day in ("2003-06-02", "2003-06-03"):
        model.forecast(days(record, day), state=path, save_state=path)
    return path.read_bytes()


@pytest.fixture
def run(model, saved, tmp_path):
    """Forecast from that state, and save the next one over it."""
    (tmp_path / "state.pt").write_bytes(saved)
    return lambda record, **options: model.forecast(
        record, state=tmp_path / "state.pt", save_state=tmp_path / "state.pt", **options
    )


def waiting_forecasts(path):
    content = storage.load("state", path)
    counts = content["online"]["climatology"]["interval"][:, :, 0, 0].isfinite().sum(1).tolist()
    return dict(zip(content["basins"], counts, strict=True))


def test_a_wrong_area_is_gone_once_it_is_corrected(run, model, record):
    assert (
        "the area is given as 600" in run(days(record, "2003-06-04").assign(area=record["area"] * 1.2)).attrs["notes"]
    )
    corrected = run(days(record, "2003-06-05"))
    assert "area" not in corrected.attrs["notes"]
    assert_same(corrected, model.forecast(days(record, None, "2003-06-05")))


@pytest.mark.parametrize("first", [None, "2003-05-20"])
def test_a_replay_leaves_the_state(run, record, saved, tmp_path, first):
    replay = run(days(record, first, "2003-06-03"), issue_time="2003-05-25")
    assert "replay of a past day" in replay.attrs["notes"]
    assert (tmp_path / "state.pt").read_bytes() == saved


@pytest.mark.parametrize("first", [None, "2003-06-04"])
def test_running_some_basins_keeps_the_others(run, model, record, tmp_path, first):
    subset = run({"path": days(record, first, "2003-06-04"), "basins": ["side"]})
    assert subset["basin"].values.tolist() == ["side"]
    assert waiting_forecasts(tmp_path / "state.pt") == {"upper": 3, "side": 4, "lower": 3}
    run({"path": days(record, "2003-06-04"), "basins": ["upper", "lower"]})
    assert waiting_forecasts(tmp_path / "state.pt") == {"upper": 4, "side": 4, "lower": 4}
    assert_same(run(days(record, "2003-06-05")), model.forecast(days(record, None, "2003-06-05")))


@pytest.mark.parametrize("others_are_whole", [True, False])
def test_adding_a_basin_keeps_what_the_others_have_learned(model, record, tmp_path, others_are_whole):
    state, given = tmp_path / "state.pt", days(record, None, "2003-06-02")
    model.forecast(days(record, None, "2003-06-01").drop_sel(basin="side"), save_state=state)
    if not others_are_whole:
        is_given = (given["basin"] == "side") | (given["time"] == given["time"][-1])
        given = given.assign(
            {name: given[name].where(is_given) for name in given.data_vars if "time" in given[name].dims}
        )
    added = model.forecast(given, state=state, save_state=state)
    assert_same(added, model.forecast(days(record, None, "2003-06-02")))
    assert waiting_forecasts(state) == {"upper": 2, "lower": 2, "side": 1}


def test_the_state_of_a_model_with_another_postprocessor_or_other_leads_is_refused(model, record, saved, tmp_path):
    (tmp_path / "state.pt").write_bytes(saved)
    model.save(tmp_path / "model.ckpt")
    content = torch.load(tmp_path / "model.ckpt")
    del content["identity"]
    edges = "stages.postprocessing.method.edges"
    for change in (
        {"about": content["about"] | {"leads": 2}},
        {"weights": content["weights"] | {edges: torch.ones(3)}},
    ):
        torch.save(content | change, tmp_path / "model.ckpt")
        with pytest.raises(InputError, match="state of another model"):
            hydroprob.load(tmp_path).forecast(days(record, "2003-06-04"), state=tmp_path / "state.pt")


@pytest.mark.parametrize("change", [lambda flow: flow / 1000, lambda flow: flow[0]], ids=["unit", "stuck"])
def test_a_flag_that_lasts_for_years_is_kept_and_the_state_does_not_grow(model, record, step_of, tmp_path, change):
    faulty = rivers.changed(
        record.sel(basin=["upper"]), "discharge", "upper", slice(step_of("2001-09-01"), None), change
    )
    state, lengths, first = tmp_path / "state.pt", set(), None
    for last in pd.date_range("2001-10-01", "2003-12-01", periods=4).normalize():
        forecast = model.forecast(
            days(faulty, first, last), state=first and state, save_state=state, online_calibration=False
        )
        lengths.add(storage.load("state", state)["values"]["discharge"].shape[1])
        first = last
    assert len(lengths) == 1
    assert "left out" in forecast.attrs["notes"]
    assert_same(
        forecast,
        model.hindcast(faulty, ["2003-12-02", "2003-12-02"], "climatology", online_calibration=False).isel(
            issue_time=[-1]
        ),
    )


def test_the_folder_keeps_its_history_and_no_file_of_an_earlier_run(model, record, tmp_path):
    model.publish(days(record, None, "2003-06-01"), tmp_path, volumes=[2], pi_xml=True)
    for day in ("2003-06-02", "2003-06-03"):
        model.publish(days(record, day), tmp_path)
    assert not {"volumes.csv", "forecast.xml"} & {path.name for path in tmp_path.iterdir()}
    assert (tmp_path / "earlier" / "volumes-2003-06-01.csv").is_file()

    standing = {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    for stale in (days(record, "2003-06-02"), days(record, "2003-01-01"), days(record, None, "2003-06-02")):
        with pytest.raises(InputError, match="but the last forecast was issued on 2003-06-03, and stays"):
            model.publish(stale, tmp_path)
    assert {path: path.read_bytes() for path in standing} == standing

    model.publish(days(record, "2003-06-02"), tmp_path, issue_time="2003-06-02", keep_earlier=1)
    for name in ("warning_history.csv", "state.pt"):
        assert (tmp_path / name).read_bytes() == standing[tmp_path / name]
    assert {path.stem[-10:] for path in (tmp_path / "earlier").iterdir()} == {"2003-06-03"}


def test_two_runs_at_once_take_turns(run, record, tmp_path, monkeypatch):
    files = [{"path": days(record, "2003-06-04"), "basins": [basin]} for basin in ("upper", "side")]
    with ThreadPoolExecutor() as pool:
        list(pool.map(run, files))
    assert storage.load("state", tmp_path / "state.pt")["values"]["discharge"][:, -1].isfinite().tolist() == [
        True,
        True,
        False,
    ]

    monkeypatch.setattr(locking, "WAIT_SECONDS", 0.05)
    with (
        locking.locked(tmp_path),
        ThreadPoolExecutor() as pool,
        pytest.raises(InputError, match="another forecast run"),
    ):
        pool.submit(run, files[0]).result()


def test_a_model_reads_new_rows_as_it_read_its_training(tmp_path):
    river = rivers.network(2, 6).isel(basin=0, drop=True)
    table = pd.DataFrame(
        {
            "when": river["time"],
            "wet": river["precipitation"] / 4,
            "T (degC)": river["temperature"],
            "Pegel 7": river["discharge"] * 1000,
        }
    )
    table[:-1].to_csv(tmp_path / "river.csv", index=False)
    table[-1:].to_csv(tmp_path / "row.csv", index=False)
    columns, units = (
        {"time": "when", "precipitation": "wet", "discharge": "Pegel 7"},
        {"precipitation": "mm", "discharge": "l/s"},
    )
    small = {"hydrology": {"zones": 1, "folds": 1}, "calibration": {"steps": 3}, "postprocessor": "linear", "leads": 2}
    trained = hydroprob.train(
        tmp_path / "river.csv",
        columns=columns,
        units=units,
        area_km2=500,
        latitude=48,
        calibrate=False,
        progress=False,
        **small,
    )
    weather = rivers.runs_of(
        rivers.network(3, 6).isel(basin=[0]), ["precipitation", "temperature"], river["time"].values[-2:], 1
    )
    trained.forecast(tmp_path / "river.csv", weather, save_state=tmp_path / "state.pt")
    from_row = trained.forecast(tmp_path / "row.csv", weather, state=tmp_path / "state.pt")
    standard = trained.forecast(rivers.network(2, 6).isel(basin=[0]), weather, units="l/s")
    np.testing.assert_allclose(from_row["discharge_quantile"], standard["discharge_quantile"], rtol=1e-3)
    assert "gauge" not in from_row.attrs["notes"]
    table[-1:].drop(columns="Pegel 7").to_csv(tmp_path / "row.csv", index=False)
    notes = trained.forecast(tmp_path / "row.csv", weather, state=tmp_path / "state.pt").attrs["notes"]
    assert "no observed flow since" in notes
    assert "is missing" not in notes


def test_plan_rows_after_an_empty_row_do_not_move_the_issue_time(run, record):
    rows = days(record, "2003-06-04", "2003-06-06")
    only_plan = rows.assign({name: rows[name].where(False) for name in ("precipitation", "temperature", "discharge")})
    assert run(only_plan)["issue_time"].values[0] == np.datetime64("2003-06-04")
