"""Figures that others have published, reproduced from their files."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

from hydroprob import io, scores
from hydroprob.verification import verify
from tests.verification.archives import values

THRESHOLD, DECISION = "EVENT THRESHOLD LOWER VALUE", "DECISION THRESHOLD LOWER PROBABILITY"


def wres(folder, **options):
    """WRES's own figures, and ours from its pairs at its thresholds."""
    theirs = pd.read_csv(folder / "evaluation.csv")
    files = {"hefs": folder / "sorted_pairs.csv", "esp": folder / "sorted_baseline_pairs.csv"}
    forecasts = {name: io.read_forecasts(path) for name, path in files.items() if path.exists()}
    limits = [it for it in theirs[THRESHOLD].unique().tolist() if np.isfinite(it)]
    options = {"at_least": limits, "above": [], "below": [], "resamples": 0, "detail_leads": "all", **options}
    return theirs, verify(forecasts, io.read_record(files["hefs"]), **options), limits


def published(table, metric, threshold=-np.inf, component="MAIN"):
    rows = table[
        (table["METRIC NAME"] == metric)
        & (table[THRESHOLD] == threshold)
        & (table["METRIC COMPONENT NAME"] == component)
    ]
    assert len(rows)
    hours = pd.to_timedelta(rows["LATEST LEAD DURATION INCLUSIVE"])
    return rows["STATISTIC"].to_numpy()[np.argsort(hours.to_numpy(), kind="stable")]


def test_wres_scenario_103(shared_data):
    theirs, ours, limits = wres(shared_data / "wres/scenario103")
    assert values(ours, "crps") == pytest.approx(0.763345, abs=1e-6)
    assert values(ours, "crpss:esp") == pytest.approx(0.149684, abs=1e-6)
    assert_allclose(values(ours, "mean_error"), published(theirs, "MEAN ERROR"), atol=1e-6)
    for limit in limits:
        event = f"at_least_{limit}"
        assert_allclose(values(ours, f"brier:{event}"), published(theirs, "BRIER SCORE", limit), atol=1e-6)
        assert_allclose(
            values(ours, f"brier_skill:{event}:esp"), published(theirs, "BRIER SKILL SCORE", limit), atol=1e-6
        )


def test_wres_roc_score_is_measured_from_its_baseline(shared_data):
    folder = shared_data / "wres/scenario103"
    theirs = pd.read_csv(folder / "evaluation.csv")

    def event(name, limit):
        pairs = torch.tensor(pd.read_csv(folder / name, header=None, skiprows=1).iloc[:, 12:].to_numpy(float))
        return (pairs[:, 0] >= limit).double(), scores.event_probability(-pairs[:, 1:], -limit, above=False)

    for limit in (0.09628, 0.42475, 1.69901, 4.0932):
        own, baseline = (scores.roc_area(*event(it, limit)) for it in ("sorted_pairs.csv", "sorted_baseline_pairs.csv"))
        score = published(theirs, "RELATIVE OPERATING CHARACTERISTIC SCORE", limit)
        assert_allclose((own - baseline) / (1 - baseline), score, atol=1e-6)


def test_wres_scenario_107_contingency_tables(shared_data):
    theirs, ours, limits = wres(shared_data / "wres/scenario107", warn_above=[0.25, 0.5])
    names = {
        "hits": "TRUE POSITIVES",
        "false_alarms": "FALSE POSITIVES",
        "misses": "FALSE NEGATIVES",
        "quiets": "TRUE NEGATIVES",
    }
    for limit in limits:
        for rule in (0.25, 0.5):
            table, event = theirs[theirs[DECISION] == rule], f"at_least_{limit}:{rule}"
            for name, component in names.items():
                assert values(ours, f"{name}:{event}") == published(table, "CONTINGENCY TABLE", limit, component)
            assert_allclose(
                values(ours, f"hit_rate:{event}"), published(table, "PROBABILITY OF DETECTION", limit), atol=1e-6
            )


def test_wres_scenario_001_reliability_at_24_leads(shared_data):
    theirs, ours, limits = wres(shared_data / "wres/scenario001")
    parts = {"probability": "FORECAST PROBABILITY", "frequency": "OBSERVED RELATIVE FREQUENCY", "cases": "SAMPLE SIZE"}
    for limit in limits:
        assert_allclose(values(ours, f"brier:at_least_{limit}"), published(theirs, "BRIER SCORE", limit), atol=1e-6)
        for name, component in parts.items():
            found = np.stack([values(ours, f"bin_{name}:at_least_{limit}:{k + 1}") for k in range(10)], -1)
            assert_allclose(found.ravel(), published(theirs, "RELIABILITY DIAGRAM", limit, component), atol=1e-6)


@pytest.mark.parametrize("point", ["G0518", "G0554", "G0565"])
def test_glofas_skill_against_persistence(shared_data, point):
    folder = shared_data / "glofas"
    theirs = pd.read_csv(folder / "Harrigan2023-GloFAS-CRPSS_persistence.csv", index_col="GloFAS_ID").filter(like="LT")
    forecast = io.read_forecasts(folder / f"GloFAS-v2.2_river_discharge_reforecast_{point}.nc")
    record = io.read_record(folder / f"GloFAS-ERA5_v2.1_river_discharge_reanalysis_{point}.nc")
    ours = verify(forecast, record, detail=[], resamples=0)
    assert (ours.lead_hours / 24).tolist() == [int(name[2:]) for name in theirs]
    assert_allclose(values(ours, "crpss:persistence"), theirs.loc[point], atol=0.005)
