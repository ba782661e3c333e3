"""Verdicts say no more than the numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hydroprob import advice, report
from hydroprob.decisions.episodes import count_events
from hydroprob.report.findings import verdicts
from hydroprob.verification import verify
from tests.verification.archives import archive, hindcast, observed_for, values

PLAIN = {"resamples": 0, "detail": []}


def by_topic(result):
    return {each.topic: each for each in verdicts(result)}


def test_intervals_that_fail_in_floods_alone_are_not_to_be_trusted():
    forecast, record = archive(days=4100, issues=4000, leads=2, members=40)
    flow, options = forecast["discharge"], {"warnings": {"thresholds": {"alert": 3.5}}, **PLAIN}
    good = by_topic(verify(forecast, record, **options))
    assert (good["Floods"].grade, good["Intervals"].grade) == ("good", "good")

    median = flow.median("member")
    narrowed = flow.where(median <= 3.5, median + (flow - median) / 2).assign_attrs(flow.attrs)
    found = by_topic(verify(forecast.assign(discharge=narrowed), record, **options))
    low, high = np.quantile(narrowed[0], [0.05, 0.95], axis=-1)
    observed = observed_for(forecast, record)
    held = ((low <= observed) & (observed <= high))[median[0] > 3.5]
    assert found["Floods"].grade == "poor"
    assert (
        f"“alert” (3.50 m3/s), the 90 % interval held {100 * held.mean():.0f} % of {held.size} cases"
        in found["Floods"].text
    )
    assert "but not in floods" in found["Intervals"].text


@pytest.mark.parametrize("basins", [1, 40])
def test_a_single_forecast_gets_no_verdict(basins):
    forecast, record = archive(basins=[f"b{n}" for n in range(basins)], days=30, issues=1)
    (only,) = verdicts(verify(forecast, record, **PLAIN))
    assert only.text.startswith("With at most 1 case per basin and lead")


def test_too_few_levels_are_warned_of_and_claim_nothing():
    forecast, record = hindcast(issues=60)
    with pytest.warns(match="too few for a CRPS"):
        result = verify(forecast[["discharge_quantile"]].sel(quantile=[0.05, 0.15]), record, **PLAIN)
    assert [by_topic(result)[topic].grade for topic in ("Skill", "Intervals")] == ["unknown", "unknown"]
    with_traces = verify(forecast.sel(quantile=[0.05, 0.15]), record, **PLAIN)
    assert_allclose(values(with_traces, "crps"), values(verify(forecast[["discharge"]], record, **PLAIN), "crps"))


@pytest.mark.parametrize("distribution", ["members", "quantiles"])
def test_warn_and_verify_give_one_probability(distribution):
    forecast, record = hindcast(issues=60, members=11)
    forecast = forecast.assign_attrs(distribution=distribution)
    chances = (
        advice.warnings(forecast, record, thresholds={"alert": 2}).by_lead["probability"].to_numpy().reshape(60, 3)
    )
    assert np.allclose(chances, (forecast["discharge"][0] > 2).mean("member"), atol=1e-6) == (distribution == "members")
    brier = ((chances - (observed_for(forecast, record) > 2)) ** 2).mean(0)
    assert_allclose(
        values(verify(forecast, record, resamples=0, above=[2], below=[]), "brier:above_2"), brier, rtol=1e-4
    )


def test_one_flood_is_one_hit_however_many_forecasts_saw_it():
    flooded, warned = np.zeros(60), np.zeros(50, bool)
    flooded[[10, 11, 12, 13, 30]] = 1
    warned[[*range(6, 13), 20, 21, 22, 40]] = True
    steps = np.arange(50)[:, None] + np.arange(1, 4)
    assert count_events(np.datetime64("2000-01-01") + steps, flooded[steps], warned) == (2, 1, 2)


def test_the_report_counts_the_floods_that_a_loop_counts(tmp_path):
    forecast, record = archive(issues=300, leads=1)
    result = verify(forecast, record, warnings={"thresholds": {"alert": 3}}, **PLAIN)
    above, chance = observed_for(forecast, record)[:, 0] > 3, (forecast["discharge"][0, :, 0] > 3).mean("member").values
    onsets = [day for day in range(300) if above[day] and (day == 0 or not above[day - 1])]
    assert above.sum() > len(onsets)
    report.write_report(result, tmp_path / "report.html")
    assert f"1 d, a warning was given for {(chance[onsets] > 0.3).sum()} of {len(onsets)}" in (
        tmp_path / "report.html"
    ).read_text("utf-8")
