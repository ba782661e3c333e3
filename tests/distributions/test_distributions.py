import numpy as np
import pytest
import torch
from scipy import optimize, stats

from hydroprob.distributions import Distribution, Ensemble, LogNormal, Mixture, Quantiles, average_quantiles
from hydroprob.errors import InputError

LEVELS = [0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99]


def t(values):
    return torch.tensor(values, dtype=torch.float64)


KINDS = {
    "ensemble": lambda: Ensemble(t([0.0, 1.0, 1.0, np.nan, 4.5])),
    "quantiles": lambda: Quantiles(t([0.5, 1.0, 2.5, 4.0]), [0.1, 0.4, 0.7, 0.95]),
    "point masses": lambda: Quantiles(t([0.0, 0.0, 2.0, 2.0, 3.0]), [0.1, 0.3, 0.5, 0.7, 0.9]),
    "no tails": lambda: Quantiles(t([1.0, 2.0, 4.0]), [0.0, 0.5, 1.0]),
    "one quantile": lambda: Quantiles(t([2.0]), [0.5]),
    "log-normal": lambda: LogNormal(t(0.3), t(0.5)),
    "censored": lambda: LogNormal(t(0.3), t(0.6), t(1.2)),
    "nearly dry": lambda: LogNormal(t(-1.0), t(0.4), t(1.0)),
    "mixture": lambda: Mixture(LogNormal(t([0.0, 1.5]), t([0.3, 0.2]), t([0.8, 0.0])), t([3.0, 1.0])),
}
GRID = torch.arange(-2, 60, 2e-4, dtype=torch.float64) + 1e-4


@pytest.mark.parametrize("kind", KINDS)
def test_crps_and_mean_are_the_integrals_of_the_cdf(kind):
    distribution = KINDS[kind]()
    cdf = distribution.cdf(GRID)
    assert (cdf.diff() > -1e-12).all()
    assert (cdf[GRID < 0] == 0).all()
    assert distribution.mean().item() == pytest.approx(((1 - cdf)[GRID > 0]).sum().item() * 2e-4, abs=1e-5)
    for observed in (-1.0, 0.0, 0.2, 2.0, 3.3, 20.0):
        integral = (cdf - (observed <= GRID).double()).square().sum().item() * 2e-4
        score = distribution.crps(t(observed)).item()
        assert score == pytest.approx(integral, rel=2e-3 * (kind == "mixture"), abs=1e-5)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "ensemble"])
def test_quantiles_invert_the_cdf(kind):
    distribution = KINDS[kind]()
    p = torch.linspace(0.001, 0.999, 57, dtype=torch.float64)
    flow = distribution.quantile(p)
    assert (distribution.cdf(flow + 1e-7) >= p - 1e-7).all()
    assert (distribution.cdf(flow - 1e-7) <= p + 1e-7).all()


def test_ensemble_quantiles_are_numpys():
    members = torch.rand(5, 11).double()
    members[1, 3:] = members[2, 0] = torch.nan
    expected = np.nanquantile(members, [0, *LEVELS, 1], axis=-1).T
    np.testing.assert_allclose(Ensemble(members).quantile([0, *LEVELS, 1]), expected)


def test_lognormal_is_scipys():
    ours, theirs = LogNormal(t(0.4), t(0.7)), stats.lognorm(0.7, scale=np.exp(0.4))
    np.testing.assert_allclose(ours.quantile(LEVELS), theirs.ppf(LEVELS))
    np.testing.assert_allclose(ours.cdf(t([0.1, 1, 9])), theirs.cdf([0.1, 1, 9]))


def test_the_upper_tail_continues_an_exponential():
    distribution = Quantiles(t(stats.expon.ppf(LEVELS)), LEVELS)
    assert distribution.quantile([0.9999]).item() == pytest.approx(stats.expon.ppf(0.9999))


def test_fit_rearranges_and_recovers_a_lognormal():
    truth = LogNormal(t([-9.0, 0.0, 8.0]), t([0.01, 1.3, 0.4]))
    fitted = LogNormal.fit(truth.quantile(LEVELS)[:, torch.randperm(9)], LEVELS)
    torch.testing.assert_close((fitted.mu, fitted.sigma, fitted.shift), (truth.mu, truth.sigma, truth.shift))


def test_fit_keeps_a_point_mass_at_zero():
    truth = LogNormal(torch.tensor(0.0), 0.7, 1.0)
    fitted = LogNormal.fit(torch.stack([truth.quantile(LEVELS), torch.zeros(9)]), LEVELS)
    assert fitted.cdf(torch.tensor(0.0)).tolist() == pytest.approx([0.5, 1], abs=0.1)
    assert fitted.mean().tolist() == pytest.approx([truth.mean().item(), 0], rel=0.1)
    assert fitted.crps(torch.zeros(2))[1].item() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("spread", [0.01, 0.3, 2.0])
def test_mixture_quantiles_match_a_root_finder(spread):
    mu, sigma, weights = torch.randn(4, 51) * spread, torch.rand(4, 51) * 0.3 + 0.02, torch.rand(4, 51)
    ours = Mixture(LogNormal(mu, sigma), weights).quantile(LEVELS)

    def excess(x, case, p):
        return np.average(stats.norm.cdf(x, mu[case], sigma[case]), weights=weights[case]) - p

    expected = [[optimize.brentq(excess, -20, 20, (case, p)) for p in LEVELS] for case in range(4)]
    np.testing.assert_allclose(ours, np.exp(expected), rtol=2e-3)


def test_mixture_of_point_masses_finds_the_jumps():
    mixture = Mixture(Quantiles(torch.tensor([[0.0], [3.0], [7.0], [100.0]]), [0.5]))
    assert mixture.quantile([0.1, 0.3, 0.6, 0.9]).tolist() == pytest.approx([0, 3, 7, 100], rel=1e-5)


def test_mixtures_nest_and_blocks_change_nothing(monkeypatch):
    mu = torch.randn(7, 3, 2, 5)
    whole = Mixture(LogNormal(mu.flatten(2), 0.4)).quantile(LEVELS)
    torch.testing.assert_close(Mixture(Mixture(LogNormal(mu, 0.4))).quantile(LEVELS), whole, rtol=1e-3, atol=0)
    monkeypatch.setattr("hydroprob.distributions.mixture._BLOCK", 500)
    torch.testing.assert_close(Mixture(LogNormal(mu.flatten(2), 0.4)).quantile(LEVELS), whole)


def test_a_users_own_distribution_can_be_mixed():
    class Uniform(Distribution):
        start = torch.tensor([0.0, 1.0])
        crps = None

        def cdf(self, x):
            return (x - self.start).clamp(0, 1)

        def icdf(self, p):
            return self.start[:, None] + p

        def mean(self):
            return self.start + 0.5

    assert Mixture(Uniform()).quantile([0.1, 0.8]).tolist() == pytest.approx([0.2, 1.6], abs=1e-3)
    assert average_quantiles(Uniform(), [0.1, 0.8]).values.tolist() == pytest.approx([0.6, 1.3])


def test_averaged_quantiles_leave_out_missing_members():
    members = Quantiles(t([[[1, 2], [3, 8], [np.nan, 1]]]), [0.25, 0.75])
    assert average_quantiles(members, [0.25, 0.75], t([3, 1, 5])).values.tolist() == [[1.5, 3.5]]


BUILDERS = {
    "ensemble": Ensemble,
    "quantiles": lambda values: Quantiles(values, LEVELS),
    "fit": lambda values: LogNormal.fit(values, LEVELS),
    "mixture": lambda values: Mixture(LogNormal(values, 0.5)),
    "mixed quantiles": lambda values: Mixture(Quantiles(torch.stack([values, 2 * values], -2), LEVELS)),
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_batches_broadcast_and_missing_cases_stay_missing(kind):
    values = torch.rand(2, 3, 9)
    values[1, 2] = torch.nan
    batch, one = BUILDERS[kind](values), BUILDERS[kind](values[0, 1])
    x, p = torch.rand(4, 1, 3), torch.rand(2, 3, 5)
    assert batch.batch_shape == (2, 3)
    for of_batch, of_one in [
        (batch.cdf(x).movedim(0, -1), one.cdf(x[:, 0, 1])),
        (batch.icdf(p), one.icdf(p[0, 1])),
        (batch.mean(), one.mean()),
        (batch.crps(x[0, 0]), one.crps(x[0, 0, 1])),
    ]:
        torch.testing.assert_close(of_batch[0, 1], of_one)
        assert of_batch[1, 2].isnan().all()
        assert of_batch[0].isfinite().all()
    assert one.cdf(torch.tensor(torch.nan)).isnan()
    assert one.crps(torch.tensor(torch.nan)).isnan()
    assert BUILDERS[kind](values[:0]).quantile([0.5]).shape == (0, 3, 1)


@pytest.mark.parametrize("kind", BUILDERS)
def test_gradients(kind):
    def outputs(values):
        distribution = BUILDERS[kind](values)
        return distribution.quantile([0.005, 0.3, 0.8]), distribution.mean(), distribution.crps(t(1.2))

    assert torch.autograd.gradcheck(outputs, (torch.rand(9).double() + 0.5).requires_grad_(), atol=1e-3, fast_mode=True)
    dry = torch.tensor([[0.0] * 9, [0.0] * 5 + [1.0] * 4], requires_grad=True)
    BUILDERS[kind](dry).crps(torch.tensor([1.0, 0.0])).sum().backward()
    assert dry.grad.isfinite().all()


@pytest.mark.parametrize("levels", [[0.5, 0.1], [5, 95], [0.5], []])
def test_bad_levels_are_refused(levels):
    with pytest.raises(InputError, match="levels"):
        Quantiles(torch.ones(2), levels)


def test_the_crps_of_a_mixture_of_equals_is_that_of_one():
    observed = torch.tensor([0.2, 1.0, 2.0, 9.0])
    mixed = Mixture(LogNormal(torch.zeros(3), 0.5)).crps(observed)
    torch.testing.assert_close(mixed, LogNormal(torch.tensor(0.0), 0.5).crps(observed), rtol=2e-3, atol=0)
