"""The plan says what is on before anything is fitted, every command runs the same stages, and a user can add one."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import hydroprob
from hydroprob import InputError, budgets
from hydroprob.data import synthetic
from hydroprob.plan import RefusedError
from hydroprob.settings import resolve
from hydroprob.training import fitting
from tests.combinations import rivers
from tests.combinations.conftest import SHORT_NETWORK, SHORT_SEARCH

pytestmark = [
    pytest.mark.xdist_group("combinations"),
    pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning"),
]

SMALL = {"leads": 2, "progress": False, **SHORT_SEARCH}


class Bias(hydroprob.Stage):
    """A stage from outside the package."""

    def __init__(self, more=1.0):
        super().__init__()
        self.more = more
        self.declare("factor")

    def fit(self, data):
        ratios = [(batch.cases.target / batch.quantiles[..., 7]).flatten() for batch in data.batches()]
        self.factor = torch.cat(ratios).nanmedian()

    def forward(self, batch):
        return batch.with_quantiles(batch.quantiles * self.factor * self.more)

    def notes(self, batch):
        return [hydroprob.Note("its bias is removed", basin) for basin in batch.basins if basin == "side"]


class FittingBeganError(Exception):
    pass


@pytest.fixture
def plan_of(monkeypatch):
    """The plan of a training, as it stands when the fitting would begin."""

    def stop(setup, trainer):
        raise FittingBeganError({each.feature: (each.status, each.reason) for each in setup.plan.decisions})

    monkeypatch.setattr(fitting, "fit", stop)

    def plan(record, **keys):
        with pytest.raises(FittingBeganError) as stopped:
            hydroprob.train(record, progress=False, **keys)
        return stopped.value.args[0]

    return plan


@pytest.mark.parametrize(
    ("keys", "need"),
    [
        ({"postprocessor": "network", "postprocessor.body": "lstm"}, "postprocessor.body=mlp"),
        ({"postprocessor": "linear"}, "postprocessor=auto"),
        ({"hydrology.members": 3}, "hydrology.members=1"),
        ({"fit_on": "forecasts"}, "fit_on=auto"),
    ],
)
def test_the_plan_says_why_the_pretrained_start_is_off(plan_of, keys, need):
    record = rivers.network()
    status, reason = plan_of(record, **keys)["pretrained start"]
    assert status == "off"
    assert need in reason
    with pytest.raises(RefusedError, match=need):
        plan_of(record, pretrained=True, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"preprocessor": "regression"}, "fitted on past weather forecasts"),
        ({"hydrology.members": 40}, "more than the 16 sets"),
        ({"target": "level", "hydrology": "regional"}, "does not go with"),
        ({"postprocessor": "variance_inflation", "hydrology": "external"}, "at least 2 members"),
    ],
)
def test_a_refusal_comes_before_any_fitting(plan_of, keys, message):
    with pytest.raises(RefusedError, match=message):
        plan_of(rivers.network(), **keys)


def test_the_config_names_the_postprocessor_of_the_checkpoint_and_repeats_the_run(plan_of, model, tmp_path):
    plan_of(synthetic.river(4), out=tmp_path, **SHORT_NETWORK)
    written = (tmp_path / "config.yaml").read_text(encoding="utf-8")
    assert yaml.safe_load(written)["postprocessor"] == model._checkpoint.config["postprocessor"]
    assert re.match(r"# pretrained start +on ", written)
    repeated = resolve("train", {"config": tmp_path, "postprocessor.network.epochs": 9}, "fulda")
    assert repeated["postprocessor"] == resolve("train", {"postprocessor.network.epochs": 9})["postprocessor"]
    assert re.search(r"# postprocessor.network +off ", written)
    assert model.plan.set_index("feature")["status"]["gauges upstream"] == "on"


def test_compare_ranks_the_model_that_train_ships(monkeypatch):
    ran, forward = [], hydroprob.Stage.__call__

    def watched(stage, batch):
        ran.append((type(stage).__name__, type(getattr(stage, "method", None)).__name__))
        return forward(stage, batch)

    monkeypatch.setattr(hydroprob.Stage, "__call__", watched)
    settings = {"auto": SHORT_NETWORK["postprocessor"]}
    ranking = hydroprob.compare(synthetic.river(4), postprocessors=["auto"], folds=2, settings=settings, **SMALL)
    assert {("PostProcessing", "Pretrained"), ("SpreadCalibration", "NoneType")} <= set(ran)
    assert any("starts from pretrained weights" in note for note in ranking.notes)


def test_a_stage_from_outside_is_fitted_saved_run_in_each_scenario_and_heard(record, step_of, tmp_path):
    keys = {"postprocessor": "linear", "calibrate": False, **SMALL}
    plain = hydroprob.train(record, [2001, 2002], **keys)
    stage = {"_target_": Bias, "more": 2.0}
    hydroprob.train(record, [2001, 2002], stages=[stage], **keys).save(tmp_path / "model.ckpt")
    with pytest.raises(InputError, match="allow="):
        hydroprob.load(tmp_path)
    loaded = hydroprob.load(tmp_path, allow=[Bias])
    blank = rivers.changed(record, "precipitation", "upper", step_of("2003-06-01"), lambda rain: np.nan)
    with_stage, without = (each.forecast(blank, issue_time="2003-06-01") for each in (loaded, plain))
    ratio = (with_stage["discharge_quantile"] / without["discharge_quantile"]).values
    assert 1.9 < ratio.mean() < 2.1
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=2e-3)
    assert ["Its bias is removed." in rivers.notes_on(with_stage, basin) for basin in loaded.basins] == [
        False,
        True,
        False,
    ]


def test_members_pass_through_the_stages_and_the_notes_tell_of_those_that_ran(record, step_of):
    model = hydroprob.train(record, [2000, 2002], postprocessor="none", **SMALL)
    assert model.plan.set_index("feature")["status"]["spread calibration"] == "off"
    day = "2003-08-01"
    clean = model.forecast(record, issue_time=day).sel(basin="side")
    np.testing.assert_allclose(clean["discharge"], clean["raw"])

    blank = rivers.changed(record.sel(basin=["side"]), "precipitation", None, step_of(day), lambda rain: np.nan)
    blank = rivers.changed(blank, "discharge", None, step_of(day), lambda flow: np.nan)
    hedged = model.forecast(blank, issue_time=day).sel(basin="side")
    assert hedged["discharge"][0, 0].std() > 1.5 * hedged["raw"][0, 0].std()
    assert "not calibrated further" in hedged.attrs["notes"]
    assert "relies on the model" not in hedged.attrs["notes"]


def test_fine_tuning_forgets_the_calibration_and_track_record_of_the_old_rivers(forms):
    start, record = forms("hourly external")
    more = synthetic.river(2, 4, 6, seed=1)
    more["simulated"] = more["discharge"].copy(data=np.roll(more["discharge"].values, 2, axis=1))
    more["release"] = (
        record["release"].isel(basin=[0, 1, 2, 2]).assign_coords(basin=more["basin"]).reset_coords(drop=True)
    )
    tuned = hydroprob.train(
        more,
        ["2000-03-01", "2001-02-28"],
        checkpoint=start,
        rating=rivers.rating().replace({"upper": "synthetic-1"}),
        progress=False,
    )
    spread = tuned._checkpoint.chain.spread
    assert start._checkpoint.chain.spread.is_calibrated_for("file")
    assert not spread.is_calibrated_for("file")
    assert tuned.forecast(more, issue_time="2001-06-01")["past_cases"].sizes["basin"] == 4


def test_a_river_network_that_exceeds_the_memory_budget_is_forecast_in_blocks_of_time(
    model, record, step_of, monkeypatch
):
    faulty = rivers.changed(record, "precipitation", "upper", step_of("2003-06-01"), lambda rain: np.nan)
    whole = model.hindcast(faulty, ["2002-01-01", "2003-12-01"])
    monkeypatch.setattr(budgets, "RECORD_VALUES", 100_000)
    blocks = model.hindcast(faulty, ["2002-01-01", "2003-12-01"])
    np.testing.assert_allclose(blocks["discharge_quantile"], whole["discharge_quantile"], rtol=1e-3)


def test_the_manual_lists_the_stages_in_their_order(model):
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    listed = re.findall(r"`stages/(\w+)\.py`", page)
    assert listed == [type(stage).__module__.rpartition(".")[2] for stage in model._checkpoint.chain.stages.values()]
