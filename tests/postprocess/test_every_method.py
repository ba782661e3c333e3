"""What every method that is fitted per basin and lead must do."""

from dataclasses import replace
from functools import cache

import pytest
import torch

from hydroprob.errors import InputError
from tests.postprocess.synthetic import fitted, method, river

NAMES = [
    *["ar1", "varx", "wave_varx", "qr", "qr_non_crossing", "qr_normal", "qr_piecewise", "dressing"],
    *["ensemble_dressing", "quantile_mapping", "emos", "variance_inflation", "linear"],
]
LEVELS = [0.05, 0.5, 0.95]
pytestmark = pytest.mark.parametrize("name", NAMES)


@cache
def trained(name):
    torch.manual_seed(1)
    cases = river(450, basins=2, members=4, leads=(1, 2, 5))
    cases.target[0, 100:130], cases.observed[0, 170:190], cases.raw[1, ::7, :, 0] = torch.nan, torch.nan, torch.nan
    return fitted(name, cases), replace(cases, target=None).select(slice(100, 140))


def test_a_loaded_copy_forecasts_the_same_for_any_part_of_the_cases(name):
    original, cases = trained(name)
    loaded = method(name)
    loaded.load_state_dict(original.state_dict())
    start = int(cases.issue[30]) + 1 - loaded.history_steps(24)
    part = replace(
        cases,
        raw=cases.raw[1:, 30:31, :2],
        observed=cases.observed[1:, start:],
        simulated=cases.simulated[1:, start:],
        days=cases.days[start:],
        issue=cases.issue[30:31] - start,
        lead=cases.lead[:2],
        basin=cases.basin[1:],
    )
    expected = original(cases).quantile(LEVELS)[1:, 30:31, :2]
    torch.testing.assert_close(loaded(part).quantile(LEVELS), expected, rtol=1e-3, atol=1e-4)


def test_no_forecast_reads_the_future(name):
    model, cases = trained(name)
    cases = cases.select(slice(30, 31))
    later = torch.arange(len(cases.days)) > cases.issue
    raw = cases.raw * torch.tensor([1, 1, 9])[:, None]
    changed = replace(cases, raw=raw, observed=cases.observed + 5 * later, simulated=cases.simulated + 5 * later)
    before, after = model(cases).quantile(LEVELS), model(changed).quantile(LEVELS)
    assert torch.equal(before[:, :, :2], after[:, :, :2])
    assert (after[:, :, 2, 1] > before[:, :, 2, 1]).all()


def test_forecasts_without_gauge_or_simulation_and_with_other_members(name):
    model, cases = trained(name)
    raw = cases.raw.repeat(1, 1, 1, 3)
    raw[:, 0], raw[:, 1], raw[:, 2] = torch.nan, 0, 100
    values = model(replace(cases, raw=raw, observed=cases.observed * torch.nan, simulated=None)).quantile(LEVELS)
    assert values[:, 0].isnan().all()
    assert values[:, 1:].isfinite().all()
    assert (values[:, 1:] >= 0).all()


def test_a_river_that_is_mostly_dry_is_forecast_dry(name):
    cases = river(450, members=3, leads=(1,))
    dry = replace(
        cases, **{key: (getattr(cases, key) - 1.3).clamp(min=0) for key in ("raw", "observed", "simulated", "target")}
    )
    median = fitted(name, dry)(dry).quantile([0.5])
    assert median.isfinite().all()
    assert median[dry.raw.amax(3) == 0].median() < 0.02


def test_too_few_cases_say_how_many_are_needed(name):
    with pytest.raises(InputError, match=r"needs at least \d+ forecasts .* but has 12 at 24 h"):
        fitted(name, river(12, members=3))


def test_unknown_basins_and_leads_are_refused(name):
    model, cases = trained(name)
    with pytest.raises(InputError, match="not trained on"):
        model(replace(cases, basin=torch.tensor([0, -1])))
    with pytest.raises(InputError, match="leads of up to 5"):
        model(replace(cases, lead=cases.lead * 2))
