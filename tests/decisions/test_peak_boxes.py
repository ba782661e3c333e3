from itertools import combinations, groupby, pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from hydroprob import advice, cli, io, report
from hydroprob.decisions import PeakSettings, classic_box, find_peaks, meteorological_medians, multi_peak_boxes
from hydroprob.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::hydroprob.errors.InputWarning")
HOURS = np.arange(1.0, 121)
PAPER = PeakSettings()


def flood(time, height):
    return height * np.exp(-(((HOURS[:, None] - time) / 5) ** 2))


def two_floods(members=21):
    random = np.random.default_rng(1)
    first, second = (flood(random.normal(at, 2, members), random.normal(200, 25, members)) for at in (30, 85))
    return 5 + first + second


def plain_peaks(flow):
    """The paper's steps 1 and 2, without SciPy."""
    found = []
    levels = [list(run) for _, run in groupby(range(len(flow)), key=flow.__getitem__)]
    for run in levels[1:-1]:
        n = (run[0] + run[-1]) // 2  # a flat top counts at its middle
        if flow[run[0] - 1] < flow[n] > flow[run[-1] + 1] and flow[n] >= 23.1:
            bases = []
            for side in (flow[:n][::-1], flow[n + 1 :]):
                higher = [k for k, value in enumerate(side) if value > flow[n]]
                bases.append(min(side[: higher[0]] if higher else side))
            if flow[n] - max(bases) >= (1 if n < 5 or n >= len(flow) - 5 else 2 if max(flow) < 100 else 8):
                found.append(n)
    kept = []
    for n in sorted(found, key=lambda n: -flow[n]):
        kept += [n] if all(abs(n - other) > 10 for other in kept) else []
    return kept


def test_the_papers_flood_against_a_plain_calculation(shared_data, tmp_path, capsys):
    folder = shared_data / "peak-box"
    keys = ["forecasts.units=m3/s", "data.units.discharge=m3/s", "data.area_km2=186", "preset=giordani"]
    cli.run(["peaks", f"forecasts.path={folder}/ens.csv", f"data.path={folder}/obs.csv", *keys, f"out={tmp_path}"])
    boxes = pd.read_csv(tmp_path / "peaks.csv")
    members = pd.read_csv(folder / "ens.csv").filter(like="rm")

    peaks = pd.DataFrame(
        [(name, n + 1, flow[n]) for name, flow in members.items() for n in plain_peaks(flow.tolist())],
        columns=["member", "t", "p"],
    ).sort_values("t")
    points = peaks[["t", "p"]].to_numpy() / [1, 10]

    def scatter(cuts):
        return sum(np.square(part - part.mean(0)).sum() for part in np.split(points, cuts))

    cuts = min(combinations(range(1, len(points)), round(len(peaks) / 21) - 1), key=scatter)
    groups = [peaks[a:b].sort_values("p").groupby("member").last() for a, b in pairwise([0, *cuts, None])]
    groups.insert(0, pd.DataFrame({"t": members.idxmax() + 1, "p": members.max()}))
    for (_, box), group in zip(boxes.iterrows(), groups, strict=True):
        t, p = (group[name].quantile([0, 0.25, 0.5, 0.75, 1]).to_numpy() for name in "tp")
        np.testing.assert_allclose(box["t0":"p100"].astype(float), [*t, *p], rtol=1e-6)
        assert box["sharpness_full"] == pytest.approx(np.ptp(p) * np.ptp(t) * 3.6 / 186)
        assert box["sharpness_iqr"] == pytest.approx((p[3] - p[1]) * (t[3] - t[1]) * 3.6 / 186, rel=1e-5)
        assert box["share"] == pytest.approx(len(group) / 21)

    observed = plain_peaks(pd.read_csv(folder / "obs.csv")["runoff"].tolist())
    assert pd.read_csv(tmp_path / "observed_peaks.csv")["lead_hours"].tolist() == [n + 1 for n in sorted(observed)]
    assert ["obs", "hit_rate", "0.667", "1.00"] in [line.split() for line in capsys.readouterr().out.splitlines()]
    assert (tmp_path / "peaks.png").read_bytes().startswith(b"\x89PNG")


def test_two_floods_get_two_boxes_that_are_sharper_than_the_classic_one():
    boxes, classic = multi_peak_boxes(two_floods(), HOURS, PAPER), classic_box(two_floods(), HOURS)
    assert [box.time[2] for box in boxes] == pytest.approx([30, 85], abs=1)
    assert [box.height[2] for box in boxes] == pytest.approx([205, 205], rel=0.06)
    assert [box.share for box in boxes] == [1, 1]
    assert (np.sum([box.sharpness for box in boxes], axis=0) < np.array(classic.sharpness) / 2).all()


def test_clustering_does_not_depend_on_the_order_of_the_members():
    random = np.random.default_rng(0)
    traces = sum(flood(random.uniform(5, 115, 30), random.uniform(50, 300, 30)) for _ in range(5))
    first, second = (multi_peak_boxes(each, HOURS, PAPER) for each in (traces, random.permutation(traces, axis=1)))
    assert len(first) > 2
    assert [(*box.time, *box.height) for box in first] == [(*box.time, *box.height) for box in second]


def test_share_counts_the_members_that_are_there():
    traces = two_floods(12)
    traces[60:, :3] = 5
    traces[:, 10:] = np.nan
    assert [box.share for box in multi_peak_boxes(traces, HOURS, PAPER)] == [1, 0.7]


@pytest.mark.parametrize(("trace", "edge"), [(HOURS * 0 + 50, 1), (HOURS * 3, 1), (400 - HOURS, 1), (flood(60, 9), 0)])
def test_no_peak_is_an_ordinary_case(trace, edge):
    traces = np.tile(trace.reshape(-1, 1), 3)
    assert multi_peak_boxes(traces, HOURS, PAPER) == []
    assert (classic_box(traces, HOURS).edge_share, classic_box(traces, HOURS).sharpness) == (edge, (0, 0))
    assert classic_box(traces * np.nan, HOURS) is None


def test_a_peak_near_the_edge_needs_less_prominence():
    flow = np.full(120, 150.0)
    flow[[2, 60, 117]] += 3
    assert find_peaks(flow, HOURS, PAPER).tolist() == [2, 117]


@pytest.mark.parametrize(("size", "step_hours"), [(1e-3, 0.25), (1, 1), (300, 24)])
def test_defaults_scale_with_the_river_and_its_time_step(make_forecasts, make_record, size, step_hours):
    past = np.resize(5 + flood(60, 100)[:, 0], int(400 * 24 / step_hours))
    record = make_record(size * past, step_hours=step_hours)
    ripples = np.random.default_rng(0).normal(0, 0.3, (120, 21))
    forecasts = make_forecasts(size * (two_floods() + ripples), step_hours=step_hours)
    boxes = advice.peaks(forecasts, record).boxes.query("method == 'multi'")
    assert (boxes["t50"] / step_hours).tolist() == pytest.approx([30, 85], abs=1)


def test_the_preset_and_the_sharpness_follow_the_unit(make_forecasts, make_record):
    record = make_record([1, 1], area=186)
    volume = advice.peaks(make_forecasts(two_floods(), step_hours=24), record, preset="giordani").boxes
    depth = advice.peaks(make_forecasts(two_floods() * 86.4 / 186, unit="mm/d"), record, preset="giordani").boxes
    np.testing.assert_allclose(depth["sharpness_full"], volume["sharpness_full"], rtol=1e-5)


def test_the_objective_check_takes_the_highest_peak_and_not_the_nearest(make_forecasts, make_record):
    traces = flood(np.array([36, 38, 40, 42, 44]), np.array([80, 90, 100, 110, 120]))
    observed = np.r_[0, (flood(40, 95) + flood(100, 400))[:, 0]]
    record = make_record(observed, start="2010-01-01", step_hours=1)
    peaks = advice.peaks(make_forecasts(traces, step_hours=1), record, preset="giordani")
    box = peaks.boxes.iloc[1]
    assert box["outcome":"time_error"].tolist() == ["iqr_hit", 40, 95, 5, 0]
    assert box["objective_outcome":].tolist() == ["miss", 100, 400, -300, -60]
    scores = peaks.scores.query("method == 'multi'").set_index("score")["value"]
    assert scores[["hit_rate", "objective_hit_rate", "objective_time_error"]].tolist() == [0.5, 0, 60]
    assert len(report.plot_peak_boxes(Figure().subplots(), peaks).patches) == 2


def test_the_first_lead_is_a_peak_if_the_river_rises_to_it(make_forecasts, make_record, ten_years):
    forecasts = make_forecasts([[300], [200], [100]])
    for last, boxes in ((20, 1), (400, 0)):
        found = advice.peaks(forecasts, make_record(np.r_[ten_years[:-1], last])).boxes
        assert (found["method"] == "multi").sum() == boxes


def test_meteorological_medians():
    traces = np.array([[1, 2, 9, 10, np.nan, 30.0]])
    assert meteorological_medians(traces, 3).tolist() == [[2, 20]]
    assert meteorological_medians(traces, 3, sets_adjacent=False).tolist() == [[5, 10]]
    with pytest.raises(InputError, match="does not divide the 6 members"):
        meteorological_medians(traces, 4)


@pytest.mark.parametrize("flow", [0, np.nan])
def test_the_command_without_observations_or_peaks(make_forecasts, tmp_path, capsys, flow):
    io.write_forecasts(make_forecasts(np.full((5, 3), flow)), tmp_path / "dry.nc")
    with pytest.warns(InputWarning, match="their own flows"):
        cli.run(["peaks", f"forecasts.path={tmp_path}/dry.nc", f"out={tmp_path}"])
    assert "No member has a flood peak" in capsys.readouterr().out


def test_bad_settings_are_refused(make_forecasts):
    forecasts = make_forecasts([[1, 2], [3, 4]])
    with pytest.raises(InputError, match="prominence must be a number"):
        advice.peaks(forecasts, settings={"prominence": "high"})


def test_a_hindcast_without_traces_gets_boxes_from_its_quantiles(make_forecasts, make_record, ten_years):
    levels = np.arange(1, 20) / 20
    forecasts = make_forecasts(np.outer([20, 60, 300, 150, 60], 0.5 + levels))
    quantiles = forecasts.rename(discharge="discharge_quantile", member="quantile").assign_coords(quantile=levels)
    with pytest.warns(InputWarning, match="no traces.*too narrow in time"):
        boxes = advice.peaks(quantiles, make_record(ten_years)).boxes
    assert boxes[["t50", "p25", "p50", "p75"]].values.tolist() == [pytest.approx([72, 228.75, 300, 371.25])] * 2
