import numpy as np
import pandas as pd
import pytest

from hydroprob.data import periods, units
from hydroprob.errors import InputError, InputWarning

DAYS = pd.date_range("2000-01-01", "2000-12-31")
HOURS = pd.date_range("2000-01-01", periods=72, freq="h")


@pytest.mark.parametrize(
    ("spellings", "in_m3_per_s"),
    [
        ("m3/s;m³/s;m3 s-1;m**3 s**-1;m^3/sec;CMS;cumecs;m3s-1;m³ s⁻¹;cubic metres per second;m3_s", 1),
        ("l/s;L s-1;litres per second", 0.001),
        ("cfs;ft3/s;ft³/s;cubic feet per second", 0.028316846592),
        ("kcfs;1000 ft3 s-1", 28.316846592),
        ("ML/d;Ml/day;megalitres per day", 1000 / 86400),
        ("mm/d;mm d-1;mm/day;mm/Tag;mm/24h;kg m-2 d-1", 1),
        ("mm/h;mm/hr", 24),
        ("mm;mm/step;mm/6h;mm/(6h)", 4),
        ("in/d;inches per day", 25.4),
        ("l/s/km2;L s-1 km-2;l/(s km²)", 0.0864),
    ],
)
def test_flow_on_86_4_km2(spellings, in_m3_per_s):
    for unit in spellings.split(";"):
        assert units.flow_factor(unit, "m3/s", 86.4, 6) == pytest.approx(in_m3_per_s), unit
        assert units.parse(units.cf_spelling(name := units.canonical_flow(unit, 6))).name == name


def test_factor_per_basin():
    np.testing.assert_allclose(units.flow_factor("m3/s", "mm/d", np.array([86.4, 8.64]), 24), [1, 10])


@pytest.mark.parametrize(
    ("unit", "area", "cause"),
    [("buckets", 1, "known unit"), ("m", 1, "known unit"), ("m3", 1, "known unit"), ("cfs", [1, np.nan], "area_km2")],
)
def test_flow_is_refused(unit, area, cause):
    with pytest.raises(InputError, match=cause):
        units.flow_factor(unit, "mm/d", area, 24)


@pytest.mark.parametrize(
    ("period", "time", "expected"),
    [
        (["2000-01-02", "2000-01-03"], DAYS, slice(1, 3)),
        (["2000-01-02", "2000-01-02"], HOURS, slice(24, 48)),
        (["2000-01-02T06:00", "2000-01-02 07:00"], HOURS, slice(30, 32)),
        ([2000, 2000], DAYS, slice(0, 366)),
        (["2000-02", None], DAYS, slice(31, 366)),
        (None, DAYS, slice(0, 366)),
    ],
)
def test_periods_are_inclusive(period, time, expected):
    assert periods.resolve(period, time, "periods.train", "river.csv") == expected


@pytest.mark.parametrize(
    ("period", "cause"),
    [
        (["1999-10-31", "2000-02-01"], "outside the record"),
        (["2000-12-01", "2001-03-01"], "outside the record"),
        (["2000-03-01", "2000-02-01"], "ends before"),
        (["01/02/2000", "2000-05-01"], "not a date"),
        (["2000-02-30", "2000-05-01"], "not a date"),
        ("2000", "first and a last"),
    ],
)
def test_bad_periods(period, cause):
    with pytest.raises(InputError, match=cause):
        periods.resolve(period, DAYS, "periods.train", "river.csv")


def test_a_depth_in_several_hours_is_read_as_udunits_writes_it():
    assert units.rate_factor("mm (3 h)-1", 3, "here") == 8


def test_a_period_that_runs_a_day_past_the_record_is_cut():
    with pytest.warns(InputWarning, match="so it is cut to 2000-12-01 to 2000-12-31"):
        assert periods.resolve(["2000-12-01", "2001-01-01"], DAYS, "periods.test", "river.csv") == slice(335, 366)
