"""This module draws examples without weather: another model's simulation or forecasts, or no model at all."""

import math
from dataclasses import replace

import torch
from jaxtyping import Float, Int
from torch import Tensor

from hydroprob.durations import YEAR
from hydroprob.nn.cases import Cases
from hydroprob.nn.series import delayed, last_known, trailing_mean
from hydroprob.nn.signatures import signatures
from hydroprob.nn.time_scale import cycle_steps, longest_lag, spans
from hydroprob.postprocess.pretrained.faults import Faults
from hydroprob.postprocess.pretrained.windows import Windows
from hydroprob.training.pretraining import sub_daily
from hydroprob.training.pretraining.corpus import Corpus
from hydroprob.training.pretraining.users import UserRivers

SIGNATURE_DAYS = (40, 1100)  # The fewest and the most days from which a river is described.
MOST_ISSUE_STEPS = 1500  # A window's issue times spread over 200 days, or over this many steps.


def poorly_modelled(flow: Float[Tensor, "window day"], faults: Faults) -> Float[Tensor, "window day"]:
    """HBV's flow as another model might give it: biased, by season too, too flat or too peaked, late or early."""
    count, days = flow.shape

    def sometimes(share: float) -> Tensor:
        return faults.normal(count, 1) * (faults.uniform(count, 1) < share)

    lag = (0.4 * sometimes(0.3)).clamp(-1, 1)
    flow = torch.lerp(flow, torch.where(lag > 0, flow.roll(1, 1), flow.roll(-1, 1)), lag.abs())
    flow = torch.lerp(flow, trailing_mean(flow, faults.choice((2, 3, 6))), (0.5 * sometimes(0.15)).abs().clamp(max=1))
    bent = (flow + 1e-4) ** (0.18 * sometimes(0.3)).exp()
    flow = bent * (flow.mean(1, keepdim=True) / bent.mean(1, keepdim=True))
    angle = 2 * math.pi * (torch.arange(days, device=flow.device) / YEAR + faults.uniform(count, 1))
    return flow * (0.5 * sometimes(0.3) + 0.25 * sometimes(0.25) * angle.sin()).exp()


def _with_rhythm(flow: Float[Tensor, "window step"], per_day: int, faults: Faults) -> Tensor:
    """Some rivers rise and fall with the day, from snow melt, or with the week, below a power station."""
    (count, steps), cycle = flow.shape, cycle_steps(per_day)
    angle = 2 * math.pi * (torch.arange(steps, device=flow.device) / cycle + faults.uniform(count, 1))
    shape = angle.sin() + 0.5 * faults.normal(count, 1) * (2 * angle).cos()
    size = 0.25 * faults.uniform(count, 1) ** 2 * (faults.uniform(count, 1) < (0.25 if per_day > 1 else 0.06))
    return flow * (size * (0.6 + 0.5 * sub_daily.wandering(faults, count, steps, 6 * cycle)).relu() * shape).exp()


def draw(
    corpus: Corpus, rivers: UserRivers, row: Int[Tensor, " window"], per_day: int, leads: int, faults: Faults,
    has_model: bool, has_simulation: bool,
) -> tuple[Windows, Float[Tensor, "window signature"]]:  # fmt: skip
    """A window of each of the user's rivers `row`, stretched to `per_day` steps a day, and the river's signatures."""
    basin, count = row % len(corpus.forcing), len(row)
    first_issue = spans(per_day)[-1] + longest_lag(per_day)
    length = math.ceil((first_issue + min(200 * per_day, MOST_ISSUE_STEPS) + leads) / per_day)
    last = corpus.draw_gauged_days(basin, faults.generator, after=length)
    days = corpus.days_before(last, SIGNATURE_DAYS[1] + length - first_issue // per_day)
    truth = corpus.observed[basin[:, None], days] / rivers.stats.scale[row, None]
    simulated = poorly_modelled(rivers.simulated[row[:, None], days], faults)

    # The mean flow and the signatures are those of a record that ends before the first issue time.
    fewest, most = SIGNATURE_DAYS
    known_days = (fewest * (2 * most / fewest) ** faults.uniform(count, 1)).clamp(max=most)
    known = truth[:, :most].where(torch.arange(most, 0, -1, device=row.device) <= known_days, torch.nan)
    scale = known.nanmean(1, keepdim=True).nan_to_num(1).clamp(0.2, 5)
    truth, simulated, known = truth / scale, simulated / scale, known / scale
    modelled = simulated[:, :most] if has_simulation else torch.ones_like(known)
    described = signatures(torch.full_like(known, torch.nan), modelled, known)

    truth, simulated = truth[:, -length:], simulated[:, -length:]
    if per_day > 1:
        truth, simulated = (sub_daily.stretched_flow(each, per_day) for each in (truth, simulated))
        # A stretched record is described as no real one would be, so half of them count as unknown rivers.
        described = described * (faults.uniform(count, 1) < 0.5)
    truth = _with_rhythm(truth, per_day, faults)
    truth = sub_daily.as_gauged(truth, faults) if per_day > 1 else truth
    observed = truth.masked_fill(faults.silences(count, truth.shape[1], per_day), torch.nan)
    return Windows(observed, truth, simulated if has_model else None, first_issue, 24 / per_day), described


def without_simulation(cases: Cases, faults: Faults) -> Cases:
    """Return the cases as an archive of forecasts would give them. Half of the models get state updating."""
    assert cases.simulated is not None
    count, per_day = len(cases.raw), cases.steps_per_day
    log_error = ((cases.observed + sub_daily.TRICKLE) / (cases.simulated + sub_daily.TRICKLE)).log()
    latest = last_known(delayed(log_error, faults.choice((0, per_day))), 10 * per_day)[0][:, cases.issue].nan_to_num()
    kept = faults.between(0.6, 1, count, 1, 1) ** (cases.lead / per_day) * (faults.uniform(count, 1, 1) < 0.5)
    return replace(cases, raw=cases.raw * (latest[..., None] * kept).exp()[..., None], simulated=None)
