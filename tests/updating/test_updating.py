from pathlib import Path

import pytest
import torch
import yaml

from hydroprob import budgets
from hydroprob.errors import InputError
from hydroprob.hbv import HBV
from hydroprob.method import build
from hydroprob.updating import Updater
from hydroprob.updating.direct import DirectUpdating
from hydroprob.updating.enkf import EnsembleKalmanFilter, analysis, uncorrelated

CONF = Path(__file__).parents[2] / "conf" / "updating"
STEPS = 400


def make(name, **options):
    return build({**yaml.safe_load((CONF / f"{name}.yaml").read_text()), **options}, Updater)


class River:
    """Two synthetic basins. The gauge reads the same model on other rain, so the open loop errs."""

    def __init__(self, variant="routed", step_hours=24):
        self.model = HBV(step_hours, variant)
        rain = (torch.rand(2, STEPS) < 0.4) * -9 * torch.rand(2, STEPS).log() * step_hours / 24
        temperature = 7 + 9 * torch.sin(torch.arange(STEPS) / 58) + 2 * torch.randn(2, STEPS)
        self.forcing = torch.stack([rain, temperature, temperature.clamp(min=0) * step_hours / 150], dim=2)
        unit = 0.5 + 0.1 * torch.rand(2, 3, len(self.model.names))
        unit[..., 0], unit[..., 3:6] = 0.2, torch.tensor([0.1, 0.65, 0.7])
        self.parameters = self.model.from_unit(unit)
        self.true_forcing = self.forcing.clone()
        self.true_forcing[..., 0] *= (0.5 * torch.randn(2, STEPS)).exp()
        self.observed = self.model(self.true_forcing, self.parameters[:, 0])[0]
        self.simulation = self.model.simulate(self.forcing[:, None], self.parameters)
        self.days = torch.arange(STEPS).double()

    def fitted(self, updater):
        updater.fit(self.model, self.forcing, self.parameters, self.simulation, self.observed)
        return updater

    def states(self, updater, issue, observed=None, basin=(0, 1)):
        observed = self.observed if observed is None else observed
        series = (self.model, self.forcing, self.parameters, self.simulation, observed)
        return updater(*series, issue, self.days, torch.tensor(basin))


EVERY = pytest.mark.parametrize(
    ("name", "options"),
    [("none", {}), ("enkf", {}), *(("direct", {"fast_share": share}) for share in ("flow", "store", "model"))],
)
VARIANTS = pytest.mark.parametrize(("variant", "hours"), [("routed", 24), ("benninga", 24), ("routed", 6)])


@EVERY
@VARIANTS
def test_a_run_from_a_state_with_only_the_history_equals_the_whole_record(name, options, variant, hours, monkeypatch):
    river = River(variant, hours)
    river.observed[:, 298] = torch.nan
    updater = river.fitted(make(name, **options))
    monkeypatch.setattr(budgets, "UPDATER_VALUES", 20_000)
    whole = river.states(updater, torch.arange(STEPS))[1:, :, 300]

    restored = make(name, **options)
    restored.load_state_dict(updater.state_dict())
    kept = slice(301 - updater.history_steps(hours), 301)
    forcing, parameters = river.forcing[1:, None, kept].expand(-1, 3, -1, -1), river.parameters[1:]
    forcing = torch.cat([forcing, torch.ones_like(forcing[..., :1])], dim=3)
    start = river.simulation.state_after(torch.tensor([kept.start - 1]))[1:, :, 0]
    simulation = river.model.simulate(forcing, parameters, start)
    last, basin = torch.tensor([forcing.shape[2] - 1]), torch.tensor([1])
    alone = restored(
        river.model, forcing, parameters, simulation, river.observed[1:, kept], last, river.days[kept], basin
    )
    torch.testing.assert_close(alone[:, :, 0], whole, rtol=1e-4, atol=1e-4)


@EVERY
@VARIANTS
def test_stores_stay_physical_whatever_the_gauge_says(name, options, variant, hours):
    river = River(variant, hours)
    wild = torch.tensor([0, 1e4, -5, torch.nan, torch.inf, 1e-9, 3])[torch.randint(7, (2, STEPS))]
    states = river.states(river.fitted(make(name, **options)), torch.arange(STEPS), wild)
    assert states.isfinite().all()
    assert states.min() >= river.simulation.stores.min().clamp(max=0)  # the open loop has its rounding
    assert (states[..., 2] <= river.parameters[..., :1] * 1.0001).all()


@EVERY
def test_a_dead_gauge_leaves_the_open_loop(name, options):
    river, issue = River(), torch.arange(STEPS)
    states = river.states(river.fitted(make(name, **options)), issue, river.observed * torch.nan)
    assert torch.equal(states, river.simulation.state_after(issue))


@pytest.mark.parametrize("variant", ["routed", "benninga"])
@pytest.mark.parametrize("updater", [DirectUpdating("model"), EnsembleKalmanFilter()])
def test_a_perfect_model_is_left_alone(updater, variant):
    river, issue = River(variant), torch.arange(STEPS)
    each_its_own_gauge = river.states(updater, issue, river.simulation.flow)
    torch.testing.assert_close(each_its_own_gauge, river.simulation.state_after(issue), rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("variant", ["routed", "benninga"])
@pytest.mark.parametrize("name", ["direct", "enkf"])
def test_updating_improves_the_next_step(name, variant):
    river, issue = River(variant), torch.arange(100, STEPS - 1)
    states = river.states(river.fitted(make(name)), issue)[:, 0]
    flow = river.model(river.forcing[:, issue + 1, None], river.parameters[:, :1], states)[0][..., 0]
    error, before = (
        (each - river.observed[:, issue + 1]).abs().mean() for each in (flow, river.simulation.flow[:, 0, issue + 1])
    )
    assert error < 0.8 * before


def test_the_printed_model_follows_equations_3_6_and_3_7():
    river, t = River("benninga"), 150
    state = river.states(DirectUpdating("model", steps=1), torch.tensor([t]))[0, 0, 0]
    named = dict(zip(river.model.names, river.parameters[0, 0], strict=True))
    flux = {name: series[0, 0, t] for name, series in river.simulation.fluxes.items()}
    k, q = flux["fast_runoff"] / (flux["fast_runoff"] + flux["slow_runoff"]), river.observed[0, t]
    assert 0.05 < k < 0.95
    fast = (k * q / named["fast_rate"]) ** (1 / (1 + named["alpha"]))
    fast += flux["direct_runoff"] + flux["seepage"] - flux["percolation"] - flux["fast_runoff"] - flux["capillary_rise"]
    slow = (1 - k) * q / named["slow_rate"] + flux["percolation"] - flux["slow_runoff"]
    torch.testing.assert_close(state[3:], torch.stack([fast, slow]))
    torch.testing.assert_close(state[:3], river.simulation.stores[0, 0, t, :3])


def test_in_a_routed_recession_a_gauge_at_half_the_flow_halves_what_follows():
    model = HBV()
    parameters = model.from_unit(torch.full((1, 1, len(model.names)), 0.6))
    forcing, start = torch.zeros(1, 40, 3), torch.zeros(model.state_size)
    start[4] = 100  # only the slow store, which is linear
    simulation = model.simulate(forcing[:, None], parameters, start)
    series = (model, forcing, parameters, simulation, simulation.flow[:, 0] / 2)
    state = DirectUpdating("model")(*series, torch.tensor([29]), torch.arange(40.0), torch.tensor([0]))
    torch.testing.assert_close(model(forcing[:, 30:], parameters, state[:, 0])[0], simulation.flow[..., 30:] / 2)


def test_the_fitted_share_rises_with_flow_and_new_basins_use_the_models_own():
    river, issue = River(), torch.arange(100, 200)
    updater = river.fitted(DirectUpdating("flow"))
    _, lower, median, upper = updater.relation[0, 0]
    assert (lower <= median).all()
    assert (median <= upper).all()
    assert median[-1] > median[10] + 0.3
    own = river.states(DirectUpdating("model"), issue)
    states = river.states(updater, issue, basin=(0, -1))
    assert torch.equal(states[1], own[1])
    assert not torch.allclose(states[0], own[0], rtol=0.01)


def test_the_analysis_equals_the_kalman_filter_on_a_linear_system():
    root, reading = torch.randn(3, 3).double(), torch.tensor([0.5, -1.0, 2.0]).double()
    mean, covariance = torch.tensor([1.0, 2.0, 3.0]).double(), root @ root.T
    state = torch.cat([mean[None], mean + (root @ uncorrelated(3, 12).double()).T])
    after = analysis(state, state @ reading[:, None], torch.tensor([7.0]).double(), torch.tensor([0.4]).double())
    gain = covariance @ reading / (reading @ covariance @ reading + 0.4)
    torch.testing.assert_close(after[1:].mean(0), mean + gain * (7 - reading @ mean), rtol=1e-5, atol=1e-5)
    torch.testing.assert_close(after[1:].T.cov(), covariance - gain.outer(reading @ covariance), rtol=1e-5, atol=1e-5)


@EVERY
def test_it_runs_on_the_meta_device(name, options):
    river = River()
    updater, model = river.fitted(make(name, **options)).to("meta"), river.model.to("meta")
    tensors = (river.forcing, river.parameters, river.observed, torch.arange(9), river.days, torch.arange(2))
    forcing, parameters, *rest = (each.to("meta") for each in tensors)
    states = updater(model, forcing, parameters, model.simulate(forcing[:, None], parameters), *rest)
    assert states.shape == (2, 3, 9, model.state_size)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [("direct", "fast_share", "fast"), ("direct", "steps", 0), ("enkf", "members", 2), ("enkf", "gauge_error", 10)],
)
def test_bad_options_name_their_key(name, key, value):
    with pytest.raises(InputError, match=f"updating.{key}={value}"):
        make(name, **{key: value})
