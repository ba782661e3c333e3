from dataclasses import replace

import pytest
import torch

from hydroprob.postprocess.auto import Auto
from hydroprob.training.loop import LightningTrainer
from tests.postprocess.synthetic import fitted, pairs, river


def checkpoint(cases, epochs=2):
    auto = Auto({"_target_": "hydroprob.postprocess.qrnn.QRNN", "epochs": epochs, "steps_per_epoch": 20, "hidden": 16})
    auto.fit(cases, LightningTrainer())
    return auto.requires_grad_(False)


def score(forecast, cases):
    return float(forecast.crps(cases.target).nanmean())


def test_it_stays_near_an_ensemble_that_is_already_right():
    def archive(issues):
        signal, spread = torch.randn(issues, 1), torch.rand(issues, 1)
        return pairs(
            (signal + spread * torch.randn(issues, 50)).exp(), (signal + spread * torch.randn(issues, 1)).exp()
        )

    auto, new = checkpoint(archive(150)), archive(4000)
    assert score(auto(new), new) < 1.02 * score(fitted("none", new)(new), new)
    assert score(auto(new), new) < score(auto.network(new), new)
    assert auto.weights[0, -1, ..., 2].min() > 0.5


@pytest.mark.parametrize("basins", [2, 5])
def test_it_gains_on_a_biased_model_at_every_lead_with_or_without_gauge_and_basin(basins):
    cases = river(900, basins=basins, leads=range(1, 13))
    cases = replace(cases, raw=cases.raw * 0.6, simulated=cases.simulated * 0.6)
    auto, new = checkpoint(cases.select(slice(700))), cases.select(slice(720, None))
    loaded = Auto({"_target_": "hydroprob.postprocess.qrnn.QRNN", "hidden": 16})
    loaded.load_state_dict(auto.state_dict())
    torch.testing.assert_close(loaded(new).values, auto(new).values)
    raw = (new.raw[..., 0] - new.target).abs().mean((0, 1))
    assert (auto(new).crps(new.target).mean((0, 1)) < 0.6 * raw).all()
    for changed in (replace(new, observed=new.observed * torch.nan), replace(new, basin=-torch.ones_like(new.basin))):
        assert auto(changed).values.isfinite().all()
        assert score(auto(changed), new) < raw.mean()


def test_held_out_forecasts_come_from_lines_that_never_saw_their_targets():
    cases = river(400, members=3, leads=(1,))
    auto, early = checkpoint(cases, epochs=1), cases.select(slice(5, 30))

    def lines_alone():
        auto.fit_blend(cases)
        auto.weights[:] = torch.tensor([0.0, 1, 0])
        return auto.held_out(early).values, auto(early).values

    held_out, plain = lines_alone()
    cases.target[:, 5:30] *= 3
    held_out_after, plain_after = lines_alone()
    assert torch.equal(held_out_after, held_out)
    assert plain_after.mean() > 1.05 * plain.mean()
