import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import hydroprob
from hydroprob import InputError, cli, io, scores
from hydroprob.data import synthetic
from hydroprob.training import fitting, loop


def test_evaluate_beats_the_references_and_verify_agrees(checkpoint, table, tmp_path):
    quick = [f"data.path={table}", "verification.detail=[]"]
    cli.run(["evaluate", f"checkpoint={checkpoint}", f"out={tmp_path}", "quantiles=[0.05,0.33,0.5,0.67,0.95]", *quick])
    io.write_forecasts(hydroprob.load(checkpoint).hindcast(table), tmp_path / "default-levels.nc")
    cli.run(["verify", f"forecasts.path={tmp_path / 'default-levels.nc'}", f"out={tmp_path / 'again'}", *quick])
    first, second = (pd.read_csv(path / "scores.csv") for path in (tmp_path, tmp_path / "again"))
    # Only the model can run HBV on climatological weather.
    of_hbv = (first["forecast"] == "hbv_climatology") | first["score"].str.endswith(":hbv_climatology")
    pd.testing.assert_frame_equal(first[~of_hbv].reset_index(drop=True), second)
    crps = first.query("score == 'crps' and subset == 'all'").pivot_table("value", "lead_hours", "forecast")
    assert (crps["hydroprob"] < 0.9 * crps[["raw", "persistence", "climatology"]].min(axis=1)).all()
    assert "perfect weather" in (tmp_path / "report.html").read_text(encoding="utf-8")
    hindcast = io.read_forecasts(tmp_path / "hindcast.nc")
    assert hindcast["quantile"].values.tolist() == [0.05, 0.33, 0.5, 0.67, 0.95]
    assert (hindcast["discharge_quantile"].sel(issue_time=slice("2007-12-26")) >= 0).all()


@pytest.mark.parametrize("weather", ["observed", "climatology"])
def test_intervals_hold_their_share(forecaster, record, weather):
    hindcast = forecaster.hindcast(record, None, weather, quantiles=[0.05, 0.95]).sel(issue_time=slice("2007-12-26"))
    observed, bounds = record["discharge"][0].sel(time=hindcast["valid_time"]), hindcast["discharge_quantile"]
    inside = ((bounds[..., 0] <= observed) & (observed <= bounds[..., 1])).mean("issue_time")
    assert 0.84 < inside.min() <= inside.max() < 0.96


def test_traces_beat_independent_draws(forecaster, record):
    hindcast = forecaster.hindcast(record, None, "climatology").sel(issue_time=slice("2007-12-26"))
    observed = torch.tensor(record["discharge"].sel(time=hindcast["valid_time"]).values)
    traces = torch.tensor(hindcast["discharge"].values)
    shuffled = traces.gather(-1, torch.rand(traces.shape).argsort(-1))
    for score in (scores.variogram_score, scores.volume_crps):
        assert score(observed, traces).mean() < score(observed, shuffled).mean()


def test_units_are_converted_both_ways(forecaster, record):
    in_depth = record.assign(discharge=(record["discharge"] * 86.4 / 500).assign_attrs(units="mm/d"))
    volume, depth = forecaster.forecast(record), forecaster.forecast(in_depth)
    assert (volume["raw"].units, depth["raw"].units) == ("m3/s", "mm/d")
    np.testing.assert_allclose(volume["discharge_quantile"] * 86.4 / 500, depth["discharge_quantile"], rtol=1e-4)
    litres = forecaster.forecast(in_depth, units="l/s")
    np.testing.assert_allclose(litres["discharge_quantile"], 1000 * volume["discharge_quantile"], rtol=1e-4)


def test_a_flood_beyond_the_training_is_followed_and_flagged(forecaster, record):
    wet, peaks = record.copy(deep=True), []
    for rain in (60, 130):
        wet["precipitation"].loc[{"time": slice("2007-06-11", "2007-06-12")}] = rain
        forecast = forecaster.forecast(wet, "observed", "2007-06-10", quantiles=[0.5])
        peaks.append([float(forecast[name].max()) for name in ("raw", "discharge_quantile")])
    raw_growth, growth = np.divide(peaks[1], peaks[0])
    assert growth > 0.9 * raw_growth  # the correction does not level off
    assert peaks[1][1] > 1.8 * record["discharge"].max()
    assert "above any flow that the model was fitted to" in forecast.attrs["notes"]


def events(checkpoint, run):
    return EventAccumulator(str(checkpoint.parent / "tensorboard" / run)).Reload()


def test_tensorboard_has_a_run_for_each_fit(checkpoint):
    runs = {each.name for each in (checkpoint.parent / "tensorboard").iterdir()}
    assert runs == {"HBV calibration", "network without fold 1", "network without fold 2", "network", "hydrology"}
    fold = events(checkpoint, "network without fold 1")
    assert {"loss/training", "loss/validation", "crps/lead_5", "coverage_90/lead_1"} <= set(fold.Tags()["scalars"])
    assert {"hydrograph", "reliability"} == set(fold.Tags()["images"])
    assert b"learning_rate" in fold.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    assert "loss/validation" not in events(checkpoint, "network").Tags()["scalars"]  # It learns from all days.
    assert "hbv/field_capacity" in events(checkpoint, "hydrology").Tags()["scalars"]


def test_tensorboard_shows_how_hbv_was_calibrated(checkpoint):
    run = events(checkpoint, "HBV calibration")
    search, held_out = (
        [each.value for each in run.Scalars(tag)] for tag in ("search/objective", "refinement/held_out_objective")
    )
    assert len(search) == 25
    assert search == sorted(search)
    assert search[0] < search[-1] < 1
    assert 0.5 < held_out[-1] < 1


def test_an_interrupted_training_resumes_to_the_same_numbers(train, checkpoint, tmp_path, monkeypatch):
    step, steps, stop = loop.Learner.training_step, [], [12]

    def counted(self, _):
        steps.append(self.global_step)
        if self.global_step == stop[0]:
            raise OSError("the power failed")
        return step(self, _)

    monkeypatch.setattr(loop.Learner, "training_step", counted)
    with pytest.raises(OSError, match="power"):
        train(tmp_path)
    steps.clear()
    stop[0] = -1
    resumed = train(tmp_path)
    assert 0 < steps[0] <= 12
    torch.testing.assert_close(torch.load(resumed)["weights"], torch.load(checkpoint)["weights"], rtol=0, atol=0)
    assert not list(tmp_path.glob("resume*"))


def test_training_stops_early_and_keeps_the_best_weights():
    from hydroprob.method import Task

    class Drifting(Task):
        name, epochs, steps_per_epoch, learning_rate, patience = "test", 50, 1, 0.1, 3

        def __init__(self):
            super().__init__()
            self.x, self.seen = torch.nn.Parameter(torch.zeros(())), []

        def loss(self, generator):
            return -self.x

        def validate(self):
            self.seen.append(float(self.x))
            return {"loss": (self.x - 0.5).abs()}

    task = Drifting()
    loop.LightningTrainer()(task)
    assert len(task.seen) < 15
    assert task.x.item() == task.seen[-4] == min(task.seen, key=lambda x: abs(x - 0.5))


def test_the_last_weights_win_where_the_validation_loss_is_level():
    from hydroprob.method import Task

    class Level(Task):
        name, epochs, steps_per_epoch, learning_rate, patience = "test", 20, 1, 0.1, 3

        def __init__(self):
            super().__init__()
            self.x, self.seen = torch.nn.Parameter(torch.zeros(())), []

        def loss(self, generator):
            return -self.x

        def validate(self):
            self.seen.append(float(self.x))
            return {"loss": torch.tensor(1 + 0.003 * len(self.seen))}  # over 1 % above the first from the fifth on

    task = Level()
    loop.LightningTrainer()(task)
    assert len(task.seen) == 7
    assert task.x.item() == task.seen[3]


def test_a_diverging_loss_is_not_blamed_on_the_data(train, tmp_path):
    with pytest.raises(InputError, match=r"diverged.*learning_rate"):
        train(tmp_path, "pretrained=false", "postprocessor.network.learning_rate=1e30")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.columns.precipitation=none", "needs precipitation"),
        ("data.area_km2=null", "area_km2"),
        ("data.latitude=null", "data.latitude"),
        ("data.units.discharge=buckets", "buckets"),
        ("periods.train=[1990-01-01,2003-01-01]", "outside the record"),
        ("periods.train=[2001-01-01,2001-01-20]", "only 20 days"),
        ("leads=0", "leads=0"),
        ("leads=5000", "limit of 1,000"),
        ("calibrate=maybe", "choose from"),
        ("hydrology.objective=best", "choose from"),
    ],
)
def test_bad_input_stops_before_any_training(train, tmp_path, monkeypatch, override, message):
    monkeypatch.delattr(fitting, "fit")
    with pytest.raises(InputError, match=message):
        train(tmp_path, override)


def test_a_checkpoint_is_not_replaced_unasked(train, checkpoint):
    with pytest.raises(InputError, match="overwrite=true"):
        train(checkpoint.parent)


def test_a_test_on_training_years_is_flagged(forecaster, record):
    assert "trained on 2005-01-01 to 2005-12-31" in forecaster.hindcast(record, ["2005", "2006"]).attrs["notes"]


def test_the_papers_own_chain_with_parameter_members_on_a_river_that_runs_dry(tmp_path):
    record = synthetic.river(years=6, basins=2)
    record["discharge"].values = np.maximum(record["discharge"].values - 5, 0)
    record.to_netcdf(tmp_path / "dry.nc")
    methods = ["hydrology=hbv_benninga", "calibration=degl", "calibration.evaluations=2000", "hydrology.members=3"]
    network = ["postprocessor=qrnn_bogner", "postprocessor.epochs=2", "combine=quantiles", "leads=2", "progress=false"]
    cli.run(["train", f"data.path={tmp_path / 'dry.nc'}", f"out={tmp_path}", *methods, *network])
    hindcast = hydroprob.load(tmp_path / "model.ckpt").hindcast(record, None, "climatology")
    assert hindcast.sizes["raw_member"] == 3 * 12  # each parameter set on each member of the weather
    assert (hindcast["discharge_quantile"] >= 0).all()
    assert (hindcast["discharge_quantile"].sel(quantile=0.25) == 0).mean() > 0.05
