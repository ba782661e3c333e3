import pytest
import torch

from hydroprob import scores
from hydroprob.calibration import zones
from hydroprob.calibration.degl import DEGL
from hydroprob.calibration.gradient import GradientSearch
from hydroprob.calibration.objectives import OBJECTIVES
from hydroprob.calibration.problem import Problem
from hydroprob.hbv import HBV


@pytest.fixture
def problem():
    """Two rivers whose flow is HBV's own, with gaps."""
    model, day = HBV(), torch.arange(700)
    rain = (torch.rand(2, 700) < 0.4) * torch.rand(2, 700) * 20
    temperature = 6 - 9 * torch.cos(day / 58) + 3 * torch.randn(2, 700)
    forcing = torch.stack([rain, temperature, temperature.relu() / 6], -1)
    flow, _ = model(forcing, model.from_unit(0.3 + 0.4 * torch.rand(2, 17)))
    return Problem(model, forcing, flow.masked_fill(torch.rand(2, 700) < 0.1, torch.nan))


@pytest.mark.parametrize("name", ["nse", "kge", "log_nse", "y"])
def test_objectives_equal_the_scores(name):
    observed, simulated = torch.rand(2, 300).double() + 0.1, torch.rand(2, 3, 300).double()
    observed[:, ::7] = torch.nan
    if name == "y":
        expected = scores.nse(observed[:, None], simulated) / (
            1 + scores.volume_error(observed[:, None], simulated).abs()
        )
    else:
        expected = getattr(scores, name)(observed[:, None], simulated)
    torch.testing.assert_close(OBJECTIVES[name](observed, simulated), expected)


@pytest.mark.parametrize("search", [GradientSearch(8, 80), DEGL(8000, 64)])
def test_searches_recover_a_known_river(problem, search):
    sets = search(problem, torch.Generator().manual_seed(1))
    score = problem.score(sets)
    assert (score[:, 0] > 0.985).all()
    assert (score.diff() <= 1e-5).all()
    assert 0 <= sets.min() <= sets.max() <= 1


def test_a_limited_search_holds_the_other_parameters(problem):
    limited = problem.limited_to(["beta"], torch.full((2, 17), 0.25))
    best = GradientSearch(2, 5)(limited, torch.Generator().manual_seed(1))[:, 0]
    assert (best[:, [0, *range(2, 17)]] == 0.25).all()
    assert (best[:, 1] != 0.25).all()


def test_a_fold_of_zones_is_blind_to_the_steps_it_leaves_out(problem):
    fitted, starts, results = (torch.arange(700) < 500)[None], torch.full((2, 1, 17), 0.5), []
    for factor in (1, 3):
        observed = torch.cat([problem.observed[:, :500], problem.observed[:, 500:] * factor], 1)
        changed = Problem(problem.model, problem.forcing, observed)
        results.append(zones.split(changed, starts, fitted, 3, 40, torch.Generator().manual_seed(1)))
    assert torch.equal(*results)
    flow = problem.model(problem.forcing[:, None], results[0][:, 0])[0].mean(1)
    assert (scores.nse(problem.observed, flow) > 0.95).all()
