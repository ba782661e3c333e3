import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from hydroprob import scores
from hydroprob.scores.bootstrap import choose_block, resample_counts


def autocorrelated(shape, memory):
    shocks = np.random.default_rng(0).normal(size=shape)
    return torch.tensor(lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks))[..., 100:]


@pytest.mark.parametrize("memory", [0, 0.7])
def test_intervals_cover_as_often_as_they_claim(memory):
    errors, others = autocorrelated((2, 1000, 900), memory)
    block = choose_block(errors[0])

    def held(truth, *series, **options):
        lower, upper = scores.bootstrap_interval(*series, **{"block": block, **options})
        return float(((lower <= truth) & (truth <= upper)).double().mean())

    assert held(0, errors) == pytest.approx(0.9, abs=0.035)
    assert held(0, errors, confidence=0.5) == pytest.approx(0.5, abs=0.05)
    assert held(1 - 0.5**0.5, errors.abs(), (errors + others).abs()) == pytest.approx(0.9, abs=0.035)
    if memory:
        assert held(0, errors, block=1.0) < 0.6


def test_resamples_have_the_variance_of_the_stationary_bootstrap():
    """Two draws k apart are a block's neighbours with probability (1 - 1/block)^k, and else independent."""
    series = autocorrelated(160, 0.8)
    series, size, block = series - series.mean(), 60, 5.0
    circular = torch.stack([(series * series.roll(k)).mean() for k in range(size)])
    lag = torch.arange(1, size)
    expected = (circular[0] + 2 * ((1 - lag / size) * (1 - 1 / block) ** lag * circular[1:]).sum()) / size
    counts = resample_counts(size, block, 40000, seed=1)
    assert (counts.sum(-1) == size).all()
    assert (counts @ series / size).var() == pytest.approx(expected.item(), rel=0.03)
