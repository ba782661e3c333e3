"""Synthetic cases whose true distribution is known."""

from dataclasses import replace
from pathlib import Path

import torch
import yaml
from scipy.signal import lfilter

from hydroprob.method import build
from hydroprob.postprocess.base import Cases, PostProcessor

CONFIGS = Path(__file__).resolve().parents[2] / "conf" / "postprocessor"


def method(name, **options):
    return build({**yaml.safe_load((CONFIGS / f"{name}.yaml").read_text()), **options}, PostProcessor)


def fitted(name, cases, **options):
    made = method(name, **options)
    made.fit(cases, None)
    return made


def markov(memory, *shape):
    """A stationary AR(1) series of unit variance."""
    return torch.from_numpy(lfilter([(1 - memory**2) ** 0.5], [1, -memory], torch.randn(*shape))).float()


def river(issues=600, basins=1, members=1, leads=(1, 3), error=None):
    """The log of the observed flow is that of the simulation plus an error, by default 0.3 times an AR(1) with 0.8."""
    steps = issues + 80
    simulated = (0.7 * markov(0.9, basins, steps)).exp()
    observed = simulated * (0.3 * markov(0.8, basins, steps) if error is None else error).exp()
    issue, lead = torch.arange(issues) + 66, torch.tensor(leads).float()
    valid = issue[:, None] + lead.long()
    raw = simulated[:, valid, None] * (0.1 * (members > 1) * torch.randn(basins, issues, len(leads), members)).exp()
    days = torch.arange(steps).double()
    return Cases(raw, observed, issue, lead, days, 24.0, torch.arange(basins), simulated, observed[:, valid])


def pairs(raw, target):
    """An archive of one basin and lead, without a simulation or a gauge's history."""
    days = torch.arange(len(raw) + 1).double()
    observed = torch.full((1, len(days)), torch.nan)
    cases = Cases(
        raw.view(1, len(raw), 1, -1), observed, days[:-1].long(), torch.ones(1), days, 24.0, torch.zeros(1).long()
    )
    return replace(cases, target=target.view(1, -1, 1))
