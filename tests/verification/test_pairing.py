import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

from hydroprob.commands.configuration import config_folder
from hydroprob.errors import InputError, InputWarning
from hydroprob.verification import verify
from hydroprob.verification.options import VerificationOptions
from tests.verification.archives import archive, values

QUICK = {"detail": [], "resamples": 0}
HOUR = pd.Timedelta(hours=1)


@pytest.fixture
def pair():
    return archive(days=100, issues=60)


def crps(forecasts, record, **options):
    return values(verify(forecasts, record, **QUICK, **options), "crps")


def hourly(record):
    """The same daily means, with a daily cycle."""
    finer = record.reindex(
        time=pd.date_range(record.time.values[0], periods=24 * record.sizes["time"], freq="h"), method="ffill"
    )
    finer["discharge"].values = finer["discharge"].values * (1 + (finer["time"].dt.hour.values - 11.5) / 20)
    return finer


def test_finer_observations_are_averaged_and_persistence_does_not_look_ahead(pair):
    forecast, record = pair
    daily, finer = verify(forecast, record, **QUICK), verify(forecast, hourly(record), **QUICK)
    for name in ("forecast", "persistence", "climatology"):
        assert_allclose(values(finer, "crps", forecast=name), values(daily, "crps", forecast=name), rtol=1e-5)
    gap = hourly(record)
    gap["discharge"][0, -24 * 10 + 5] = np.nan
    assert verify(forecast, gap, **QUICK).select("crps")["count"].tolist() == [59] * 3


def test_units_are_converted(pair):
    forecast, record = pair
    depth = record.assign(discharge=(record["discharge"] * 86.4 / 200).assign_attrs(units="mm/d"))
    with pytest.raises(InputError, match=r"mm/d to m3/s.*data.area_km2"):
        crps(forecast, depth)
    depth["area"] = ("basin", [200.0])
    assert_allclose(crps(forecast, depth), crps(forecast, record), rtol=1e-5)
    assert_allclose(crps(forecast, depth, units="l/s"), 1000 * crps(forecast, record), rtol=1e-5)


def test_period_is_by_valid_time(pair):
    forecast, record = pair
    asked = verify(forecast, record, period=["2000-03-01", "2000-03-10"], **QUICK)
    assert asked.select("crps")["count"].tolist() == [10] * 3
    assert asked.select("missing_observations").empty
    own = verify(forecast.assign_attrs(period="2000-03-01T00:00/2000-03-10T00:00"), record, **QUICK)
    pd.testing.assert_frame_equal(own.table, asked.table)


def test_another_file_is_compared_on_the_common_cases(pair):
    forecast, record = pair
    other = forecast.isel(basin=0, issue_time=slice(10, None, 5), lead_time=[2, 0], member=slice(3)).drop_vars("basin")
    other["discharge"] = (1000 * other["discharge"]).assign_attrs(units="l/s")
    result = verify({"new": forecast, "old": other}, record, **QUICK)
    common = forecast.isel(issue_time=slice(10, None, 5), lead_time=[0, 2])
    expected = 1 - crps(common, record) / crps(common.isel(member=slice(3)), record)
    assert_allclose(values(result, "crpss:old"), expected, rtol=1e-4)
    assert result.select("crpss:old")["count"].tolist() == [10, 10]
    assert result.select("crps")["count"].tolist() == [60] * 3


def test_basins_are_paired_by_id():
    forecast, record = archive(["a", "b"], days=100, issues=60)
    result = verify({"new": forecast, "same": forecast.sel(basin=["b", "a"])}, record.sel(basin=["b", "a"]), **QUICK)
    assert_allclose(values(result, "crps", basin="b"), crps(forecast.sel(basin=["b"]), record.sel(basin=["b"])))
    assert (values(result, "crpss:same") == 0).all()


def test_instantaneous_forecasts_against_daily_means_are_doubtful(pair):
    with pytest.warns(InputWarning, match="taken as instantaneous"):
        crps(pair[0].assign_attrs(step_hours=0), pair[1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: f.assign_coords(issue_time=f.issue_time + 9600 * HOUR),
            r"not overlap.*2001-03-14.*2000-01-01 to 2000-04-09",
        ),
        (lambda f: f.assign_attrs(step_hours=6), "cannot be reconciled.*over 6 h.*steps of 24 h"),
        (lambda f: f.assign_coords(issue_time=f.issue_time + 12 * HOUR), "no forecast step starts.*12:00.*time zones"),
        (lambda f: f.assign(discharge=f.discharge.assign_attrs(units="furlongs")), "furlongs"),
        (lambda f: f.assign(discharge=f.discharge.drop_attrs()), "no unit"),
        (lambda f: f.where(f.discharge < 0), "no forecast has an observation"),
        (lambda f: f.isel(issue_time=[0, 0, 1]), "occurs twice"),
        (lambda f: f.rename(discharge="flow"), "neither discharge"),
        (lambda f: {"persistence": f}, "built-in reference"),
        (lambda f: {"a": f[{"issue_time": [0]}], "b": f[{"issue_time": [1]}]}, "no case in common"),
    ],
)
def test_what_cannot_be_paired_gets_an_error_with_both_sides(pair, change, message):
    with pytest.raises(InputError, match=message):
        crps(change(pair[0]), pair[1])


@pytest.mark.parametrize(
    "option",
    [
        {"above": ["q95"]},
        {"confidence": 90},
        {"resamples": 3},
        {"flow_classes": [0.8, 0.2]},
        {"cost_loss": [0]},
        {"block_days": "long"},
        {"detail": ["z"]},
        {"detail_leads": [5]},
        {"colour": "red"},
    ],
)
def test_a_bad_option_is_named(pair, option):
    with pytest.raises(InputError, match=f"verification.{next(iter(option))}"):
        verify(*pair, **option)


def test_python_and_the_command_line_have_the_same_defaults():
    assert (
        VerificationOptions.checked(yaml.safe_load((config_folder() / "verification/default.yaml").read_text()))
        == VerificationOptions()
    )
