import itertools

import numpy as np
import pytest
import torch
from SALib.analyze import morris as salib
from SALib.sample.morris import sample
from SALib.sample.morris.local import LocalOptimisation

from hydroprob.calibration import morris
from hydroprob.calibration.problem import Problem
from hydroprob.errors import InputError
from hydroprob.hbv import HBV


def generator():
    return torch.Generator().manual_seed(1)


def cube(parameters):
    return {"num_vars": parameters, "names": list(map(str, range(parameters))), "bounds": [[0, 1]] * parameters}


@pytest.fixture
def tropical():
    """A synthetic river where it never freezes."""
    model = HBV()
    rain = (torch.rand(1, 500) < 0.4) * -12 * torch.rand(1, 500).log()
    forcing = torch.stack([rain, torch.full_like(rain, 25), torch.full_like(rain, 2)], dim=2).double()
    centre = torch.full((1, len(model.names)), 0.5).double()
    return Problem(model, forcing, model(forcing, model.from_unit(centre + 0.03))[0]), centre


def test_screening_hbv_equals_salib(tropical):
    problem, centre = tropical
    found = morris.Morris(trajectories=8, candidates=8)(problem, centre, generator())
    points = morris.draw_trajectories(8, 17, 10, generator()).flatten(0, 1).double()
    values = problem.score(0.4 + 0.2 * points[None])[0]
    expected = salib.analyze(cube(17), points.numpy(), values.numpy(), num_levels=10, seed=1)
    for name in ("mu_star", "mu", "sigma"):
        np.testing.assert_allclose(getattr(found, name)[0], expected[name], rtol=1e-5, atol=1e-9)


def test_salibs_own_trajectories_give_salibs_effects():
    points = sample(cube(4), 12, num_levels=6, seed=2)
    values = np.sin(5 * points[:, 0]) * points[:, 1] - 3 * points[:, 2]
    effects = morris.elementary_effects(torch.tensor(points).view(12, 5, 4), torch.tensor(values).view(12, 5))
    np.testing.assert_allclose(effects.mean(0), salib.analyze(cube(4), points, values, num_levels=6, seed=1)["mu"])


def test_trajectories_move_each_parameter_once_and_visit_all_levels_alike():
    points = morris.draw_trajectories(2000, 5, 10, generator())
    moves = points.diff(dim=1).abs()
    assert ((moves > 0).sum(1) == 1).all()
    assert ((moves > 0).sum(2) == 1).all()
    torch.testing.assert_close(moves.sum(1), torch.full((2000, 5), 5 / 9))
    np.testing.assert_allclose((9 * points).round().long().flatten().bincount() / points.numel(), 0.1, atol=0.012)


def spread(points):
    distances = LocalOptimisation().compute_distance_matrix(points.flatten(0, 1).numpy(), len(points), 4)
    distances = np.maximum(distances, distances.T)
    return lambda chosen: np.square(distances[np.ix_(chosen, chosen)]).sum()


def test_the_choice_of_trajectories_equals_brute_force_on_salibs_distances():
    points = morris.draw_trajectories(14, 4, 10, generator())
    assert set(morris.most_spread(points, 4).tolist()) == set(
        max(itertools.combinations(range(14), 4), key=spread(points))
    )


def test_among_many_the_choice_is_as_spread_as_salibs():
    points = morris.draw_trajectories(60, 4, 10, generator())
    theirs = LocalOptimisation().find_local_maximum(points.flatten(0, 1).numpy(), 60, 4, 8)
    ours, measure = morris.most_spread(points, 8).tolist(), spread(points)
    assert len(set(ours)) == 8
    assert measure(ours) >= measure(theirs) * (1 - 1e-6)


def test_snow_does_not_matter_in_the_tropics_and_gradients_agree_over_a_narrow_range(tropical):
    problem, centre = tropical
    found = morris.Morris(6, 20, width=0.002)(problem, centre + 0.1, generator())
    snow = [problem.model.names.index(name) for name in ("threshold_temperature", "melt_rate", "snow_factor")]
    assert not found.mu_star[0, snow].any()
    assert not morris.sensitive(found.mu_star, 1)[0, snow].any()
    torch.testing.assert_close(found.gradient, found.mu_star, rtol=0.05, atol=1e-3 * float(found.mu_star.max()))


def test_the_sensitive_parameters_are_the_fewest_that_hold_the_share():
    assert morris.sensitive(torch.tensor([1.0, 6, 0.5, 2.5]), 0.8).tolist() == [False, True, False, True]


@pytest.mark.parametrize(("key", "value"), [("levels", 5), ("width", 20), ("trajectories", 1), ("candidates", 10**6)])
def test_bad_options_name_their_key(key, value):
    with pytest.raises(InputError, match=f"morris.{key}"):
        morris.Morris(**{key: value})
