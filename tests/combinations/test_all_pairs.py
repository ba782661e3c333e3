"""Every pair of features, and of kinds of bad data, either works or is refused by the plan."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from hydroprob.plan import RefusedError
from tests.combinations import rivers
from tests.combinations.rivers import LEADS, changed

pytestmark = [
    pytest.mark.xdist_group("combinations"),
    pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning"),
]

RUNS = 4
# For each kind of bad data: the variable, the basin, its first and last step counted from the first run, the change.
FAULTS = {
    "stuck gauge": ("gauge", "upper", -40, RUNS, lambda values: values[0]),
    "missing rain": ("precipitation", "upper", 1, 1, lambda values: np.nan),
    "lasting high flow": (
        "gauge",
        "side",
        1,
        RUNS,
        lambda values: values + (1.5 if values[0] > 99 else max(40, 14 * values[0])),
    ),
    "absurd rain": ("precipitation", "upper", -1, -1, lambda values: 1900),
    "missing temperature": ("temperature", "side", 2, 2, lambda values: np.nan),
    "false reading": ("gauge", "lower", 0, 0, lambda values: values + 30 if values[0] > 99 else 100 * values),
    "missing flow": ("gauge", "lower", 2, 2, lambda values: np.nan),
    "false plan": ("release", "lower", 4, 4, lambda values: 500),
    "missing input": ("release", "lower", 5, 5, lambda values: np.nan),
}
IN_EVERY_CASE = {"links", "further inputs", "levels", "state", "short run", *FAULTS}
FORMS = {
    "daily": {"volumes"},
    "level": set(),
    "hourly": {"volumes", "hourly steps"},
    "hourly external": {"volumes", "hourly steps", "another model"},
    "untrained": {"volumes", "no checkpoint"},
    "untrained hourly external": {"volumes", "no checkpoint", "hourly steps", "another model"},
}
MEMBERS = {"ensemble": 4, "single run": 1}
WITH_SINGLE_RUNS = ("daily", "hourly external", "untrained")
CASES = [(form, kind) for form in FORMS for kind in MEMBERS if kind == "ensemble" or form in WITH_SINGLE_RUNS]
REFUSED = {
    ("another model", "weather"): lambda forms: forms("hourly external")[0].forecast(
        forms("hourly external")[1], "climatology"
    ),
    ("target=level", "volumes"): lambda forms: forms("level")[0].forecast(forms("level")[1], volumes=[2]),
    ("rating", "target=level"): lambda forms: forms("level")[0].forecast(forms("level")[1], rating=rivers.rating()),
}


class Case:
    """One model and kind of forecasts, over a few consecutive issue times in a dry spell of the summer."""

    def __init__(self, model, record, kind, is_external, volumes=None):
        self.model, self.clean, time = model, record, record["time"].values
        summer = np.flatnonzero(time >= np.datetime64(f"{pd.Timestamp(time[-1]).year}-07-01"))[:80]
        rain = record["precipitation"].values.sum(0)
        self.first = int(min(summer, key=lambda step: rain[step - 2 : step + RUNS].sum()))
        self.times = time[self.first : self.first + RUNS]
        names = ["simulated"] if is_external else ["precipitation", "temperature"]
        self.runs, self.driver = (
            rivers.runs_of(record, names, self.times, MEMBERS[kind]),
            "forecasts" if is_external else "weather",
        )
        self.gauge = "discharge" if "discharge" in record else "level"
        self.options = {"quantiles": [0.05, 0.5, 0.95], "volumes": volumes, "traces": 20}

    def with_faults(self):
        record = self.clean
        for name, basin, first, last, change in FAULTS.values():
            steps = slice(self.first + first, self.first + last + 1)
            record = changed(record, self.gauge if name == "gauge" else name, basin, steps, change)
        return record

    def short_runs(self):
        """The third run lacks its last lead. Another model's cannot be filled, so it keeps one member there."""
        is_lost = (self.runs["issue_time"] == self.times[2]) & (self.runs["lead_time"] == self.runs["lead_time"][-1])
        return self.runs.where(~(is_lost & (self.runs["member"] >= (self.driver == "forecasts"))))

    def hindcast(self, record, runs):
        period = [str(each)[:19] for each in self.clean["time"].values[[self.first + LEADS, self.first + RUNS]]]
        return self.model.hindcast(record, period, **{self.driver: runs}, **self.options)

    def known_on(self, record, run, since=0):
        """The record as the run of that number has it: nothing after its issue time but the plan."""
        record = record.isel(time=slice(since, self.first + run + 1 + LEADS))
        observed = [name for name in record.data_vars if "time" in record[name].dims and name != "release"]
        return record.assign({name: record[name].where(record["time"] <= self.times[run]) for name in observed})

    def forecast(self, record, runs, run, **state):
        today = {self.driver: runs.isel(issue_time=slice(run + 1))}
        return self.model.forecast(record, issue_time=self.times[run], **today, **self.options, **state)


def assert_same(one, other):
    names = [name for name in one.data_vars if name.endswith("_quantile")]
    assert "level_quantile" in names
    for name in names:
        assert one[name].notnull().all()
        np.testing.assert_allclose(one[name], other[name], rtol=1e-5 if name == "level_quantile" else 2e-3, atol=1e-3)


def test_the_cases_and_the_refusals_cover_every_pair():
    cases = [IN_EVERY_CASE | FORMS[form] | {kind} for form, kind in CASES]
    covered = {pair for case in cases for pair in combinations(sorted(case), 2)}
    uncovered = set(combinations(sorted(set().union(*cases)), 2)) - covered - set(REFUSED)
    assert uncovered == {("ensemble", "single run")}  # test_weather_spread.py has both in one archive.


@pytest.mark.parametrize("pair", REFUSED, ids=" and ".join)
def test_a_pair_that_cannot_work_is_refused_by_the_plan(forms, pair):
    with pytest.raises(RefusedError) as refusal:
        REFUSED[pair](forms)
    assert refusal.value.plan.decisions[-1].status == "refused"


def test_what_a_model_with_no_checkpoint_does_without_is_in_its_plan_and_notes(forms):
    model, record = forms("untrained")
    assert {"gauges upstream", "further inputs"} <= set(model.plan.query("status == 'off'")["feature"])
    forecast = model.forecast(record)
    assert ["upstream are not used" in rivers.notes_on(forecast, basin) for basin in model.basins] == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(("form", "kind"), CASES)
def test_all_features_and_all_faults_together(forms, form, kind, tmp_path):
    case = Case(*forms(form), kind, "external" in form, [2] if "volumes" in FORMS[form] else None)
    record, runs, state = case.with_faults(), case.short_runs(), tmp_path / "state.pt"
    hindcast = case.hindcast(record, runs)
    assert (hindcast["issue_time"].values == case.times).all()

    # The daily runs know nothing of what came later, and equal the hindcast.
    for run in range(RUNS):
        today = case.known_on(record, run, since=case.first + run if run else 0)
        if run == 2:
            before = state.read_bytes()
        forecast = case.forecast(today, runs, run, state=state if run else None, save_state=state)
        assert_same(forecast, hindcast.isel(issue_time=[run]))
    notes = {basin: rivers.notes_on(forecast, basin) for basin in case.model.basins}
    assert "stuck" in notes["upper"]
    assert "false reading" in notes["side"]
    assert "stuck" not in notes["side"] + notes["lower"]

    # Other data after an issue time change nothing in its forecast.
    other = record
    for name in {case.gauge, "precipitation", "temperature"}:
        other = changed(other, name, None, slice(case.first + 2, None), lambda values: values + 3)
    assert_same(case.hindcast(other, runs).isel(issue_time=[0, 1]), hindcast.isel(issue_time=[0, 1]))

    # A basin with no row today is forecast as one whose row is empty.
    state.write_bytes(before)
    today = case.known_on(record, 2, since=case.first + 2)
    series = [name for name in today.data_vars if "time" in today[name].dims]
    empty = today.assign({name: today[name].where(today["basin"] != "side") for name in series})
    with_empty, with_absent = (
        case.forecast(each, runs, 2, state=state) for each in (empty, today.drop_sel(basin="side"))
    )
    assert_same(with_absent, with_empty)
    assert with_absent.attrs["basin_notes"] == with_empty.attrs["basin_notes"]


@pytest.mark.parametrize(("form", "kind"), CASES)
def test_less_data_does_not_narrow_an_interval(forms, form, kind):
    case = Case(*forms(form), kind, "external" in form)

    def widths(record, runs=case.runs):
        quantiles = case.hindcast(record, runs)[f"{case.gauge}_quantile"]
        return (quantiles.isel(quantile=-1) - quantiles.isel(quantile=0)).mean(["issue_time", "lead_time"]).to_series()

    def without(name, basin, first, last=RUNS):
        return changed(case.clean, name, basin, slice(case.first + first, case.first + last + 1), lambda values: np.nan)

    whole = widths(case.clean)
    with_less = pd.DataFrame({
        "no flow": widths(without(case.gauge, None, -1)),
        "no flow upstream": widths(without(case.gauge, "upper", -1)),
        "no rain": widths(without("precipitation", None, 0, 1)),
        "no plan": widths(without("release", "lower", -40, RUNS + LEADS)),
        "short run": widths(case.clean, case.short_runs()),
    })  # fmt: skip
    ratios = with_less.div(whole, axis=0)
    assert (ratios > 0.95).all(axis=None), ratios.to_string()
    assert ratios["no flow"].max() > 1.05
