from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch
from scipy import stats

from hydroprob import scores
from hydroprob.calibration.glue import GLUE, latin_hypercube
from hydroprob.calibration.problem import Problem
from hydroprob.errors import InputError, InputWarning
from hydroprob.hbv import HBV


def generator():
    return torch.Generator().manual_seed(1)


def sloping(*heights):
    """A problem whose objective is each basin's height times the first parameter."""
    return SimpleNamespace(
        shape=(len(heights), 2),
        forcing=torch.empty(0),
        objective="nse",
        score=lambda unit: unit[..., 0] * torch.tensor(heights)[:, None],
        complete=lambda unit: unit,
    )


def test_the_hypercube_has_one_point_in_every_slice():
    points = latin_hypercube(500, 4, generator())
    assert ((points * 500).long().sort(dim=0).values == torch.arange(500)[:, None]).all()
    assert (points.T.corrcoef() - torch.eye(4)).abs().max() < 0.15


def test_draws_follow_the_excess_over_the_threshold():
    sets = GLUE(20_000, threshold=0.6, draws=3000)(sloping(1.0), generator())[0]
    assert sets[0, 0] > 0.9999
    assert sets[1:, 0].min() > 0.6
    assert stats.kstest(sets[1:, 0], stats.triang(1, loc=0.6, scale=0.4).cdf).pvalue > 0.01


def test_on_hbv_every_set_is_behavioural_and_a_basin_does_not_depend_on_the_others():
    model = HBV()
    forcing = torch.rand(2, 400, 3) ** torch.tensor([5, 1, 1]) * torch.tensor([30, 15, 3])
    truth = torch.full((2, len(model.names)), 0.5)
    problem = Problem(model, forcing, model(forcing, model.from_unit(truth))[0])
    problem = problem.limited_to(["field_capacity", "beta", "fast_rate", "rain_factor"], truth)
    sets = GLUE(1000, draws=30)(problem, generator())
    nse = scores.nse(problem.observed[:, None], model(forcing[:, None], model.from_unit(sets))[0])
    assert nse.min() > 0.5
    assert (nse[:, 0] == nse.amax(1)).all()
    assert (sets[..., 2] == 0.5).all()
    alone = replace(problem, forcing=forcing[1:], observed=problem.observed[1:], fixed=problem.fixed[1:])
    assert torch.equal(GLUE(1000, draws=30)(alone, generator())[0], sets[1])


def test_nothing_behavioural_names_the_basin_its_best_score_and_the_key():
    with pytest.raises(
        InputError, match=r"basin number 2 of 2: the best nse of 1000 is 0\.300.*calibration\.threshold"
    ):
        GLUE(1000)(sloping(1.0, 0.3), generator())


def test_few_behavioural_sets_give_a_warning():
    with pytest.warns(InputWarning, match="only 5 behavioural"):
        GLUE(100, threshold=0.95)(sloping(1.0), generator())
