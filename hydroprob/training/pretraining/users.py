"""This module alters the corpus to resemble users' data: long, short or no flow records, and errors in the rain."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.calibration.prior import ParameterPrior
from hydroprob.calibration.problem import Problem
from hydroprob.data import summaries
from hydroprob.data.basin_stats import BasinStats
from hydroprob.hydrology.drivers import basin_climate
from hydroprob.nn.losses import typical_errors
from hydroprob.nn.signatures import signatures
from hydroprob.training.pretraining.corpus import Corpus

WARM_UP = 730  # days before a record of flow
STATE_EVERY = 32  # days: windows start where the state of a whole run was kept
RIVERS_AT_ONCE = 128
NO_TEMPERATURE_SHARE = 0.1  # the share of the rivers with little snow that get no temperature


class Situation(NamedTuple):
    name: str
    share: float  # of the windows that the network learns from
    flow_days: tuple[int, int]  # the fewest and the most that the user has
    weather_days: int  # from which the climate is known
    rain_is_off: float  # the share of the rivers whose rain is given errors


SITUATIONS = (
    Situation("long_record", 0.36, (2190, 2190), 2190, 0.0),
    Situation("other_rain", 0.30, (1095, 2190), 2190, 1.0),
    Situation("short_record", 0.22, (45, 730), 730, 0.4),
    Situation("no_flow", 0.12, (0, 0), 1095, 0.4),
)


@dataclass(frozen=True)
class UserRivers:
    """Every river in each situation: row `situation * rivers + river`."""

    forcing: Float[Tensor, "row day 3"]
    stats: BasinStats
    signatures: Float[Tensor, "row signature"]
    states: Float[Tensor, "row start zone state"]  # before every `STATE_EVERY`th day
    simulated: Float[Tensor, "row day"]  # in multiples of the mean flow
    errors: Float[Tensor, "row lead"]  # the typical errors at ten leads, and with no gauge


def altered_rain(rain: Float[Tensor, "basin day"], chosen: Tensor, generator: torch.Generator) -> Tensor:
    """Rain as another product would give it: biased, noisy, and summed over other hours than the flow."""

    def normal(*shape: int) -> Tensor:
        return torch.randn(shape, generator=generator).to(rain)

    # A product's day mostly ends before the gauge's or after it by some hours; each storm is then cut by chance.
    early = (0.15 + 0.4 * normal(len(rain), 1)).clamp(-0.7, 0.9)
    moved = rain * (early.abs() + 0.5 * early.abs().sqrt() * normal(*rain.shape)).clamp(0, 1)
    shifted = rain - moved + torch.where(early > 0, moved.roll(-1, dims=1), moved.roll(1, dims=1))
    noise = 0.2 * normal(len(rain), 1).abs()
    factor = (0.13 * normal(len(rain), 1) + noise * normal(*rain.shape) - noise.square() / 2).exp()
    return torch.where(chosen[:, None], shifted * factor, rain)


def _forcing(corpus: Corpus, basin: Tensor, situation: Situation, generator: torch.Generator) -> Tensor:
    forcing = corpus.forcing[basin]
    chosen = torch.rand(len(basin), generator=generator).to(forcing) < situation.rain_is_off
    forcing[..., 0] = altered_rain(forcing[..., 0], chosen, generator)
    is_unmeasured = torch.rand(len(basin), generator=generator).to(forcing) < NO_TEMPERATURE_SHARE
    return torch.where(is_unmeasured[:, None, None], corpus.without_temperature(basin, forcing), forcing)


def _climate(corpus: Corpus, forcing: Tensor, last: Tensor, days: int) -> BasinStats:
    """That of the `days` up to about `last`, moved by under a year so that all rivers share the calendar."""
    days = min(days, forcing.shape[1])
    first = ((last + 1 - days).clamp(min=0) / 365.25).floor().mul(365.25).long()
    rows = torch.arange(len(forcing), device=last.device)[:, None]
    stretch = forcing[rows, first[:, None] + torch.arange(days, device=last.device)]
    stats = summaries.of_weather(replace(corpus.series.during(slice(days)), forcing=stretch))
    return BasinStats(climate=stats.climate, mean_precipitation=stats.mean_precipitation)


@torch.no_grad()
def _rivers(
    corpus: Corpus,
    prior: ParameterPrior,
    basin: Int[Tensor, " basin"],
    situation: Situation,
    generator: torch.Generator,
) -> UserRivers:
    model, forcing, observed = corpus.model, _forcing(corpus, basin, situation, generator), corpus.observed[basin]
    fewest, most = situation.flow_days
    last = corpus.draw_gauged_days(basin, generator, after=situation.weather_days)
    count = torch.randint(fewest, most + 1, (len(basin),), generator=generator).to(last.device)
    age = last[:, None] - torch.arange(observed.shape[1], device=last.device)
    known = observed.where((age >= 0) & (age < count[:, None]), torch.nan)

    stats, days = _climate(corpus, forcing, last, situation.weather_days), corpus.days_before(last, WARM_UP + most)
    stretch = forcing.take_along_dim(days[..., None], dim=1)
    problem = Problem(model, stretch, known.gather(1, days), "balanced_nse")
    parameters = prior.refined(problem, stats.climate, torch.ones_like(days[:1], dtype=torch.bool))

    before = model(forcing[:, None, :WARM_UP], parameters[:, 0])[1]
    simulation = model.simulate(forcing[:, None], parameters[:, 0], before)
    stats |= {"parameters": parameters, "scale": summaries.mean_flow(known, simulation.flow.mean(1))}
    flow = simulation.flow.mean(1) / stats.scale[:, None]
    starts = torch.arange(STATE_EVERY, forcing.shape[1], STATE_EVERY, device=last.device)
    states = torch.cat([before[:, :, None], simulation.state_after(starts - 1)], dim=2).transpose(1, 2)
    scale = stats.scale[:, None]
    stats |= {"climate": basin_climate(stats)}
    described = signatures(forcing[..., 0], flow, known / scale)
    return UserRivers(forcing, stats, described, states, flow, typical_errors(flow, observed / scale, [*range(1, 11)]))


def user_rivers(corpus: Corpus, prior: ParameterPrior, seed: int) -> dict[str, Tensor]:
    """The fields of `UserRivers` and of its stats as plain tensors, which a resumed run can read again."""
    generator = torch.Generator().manual_seed(seed)
    rows = torch.arange(len(corpus.forcing), device=corpus.forcing.device)
    parts = [
        _rivers(corpus, prior, basin, situation, generator)
        for situation in SITUATIONS
        for basin in rows.split(RIVERS_AT_ONCE)
    ]
    names = [field.name for field in fields(UserRivers) if field.name != "stats"]
    joined = {name: torch.cat([getattr(part, name) for part in parts]) for name in names}
    return joined | {name: torch.cat([part.stats[name] for part in parts]) for name in parts[0].stats}


def from_tensors(tensors: dict[str, Tensor]) -> UserRivers:
    own = {field.name: tensors[field.name] for field in fields(UserRivers) if field.name != "stats"}
    return UserRivers(stats=BasinStats({name: each for name, each in tensors.items() if name not in own}), **own)
