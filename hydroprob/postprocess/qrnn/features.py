"""This module computes the network's inputs: one set per issue time, and one per issue time and lead."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from hydroprob.durations import YEAR
from hydroprob.nn.series import last_known, trailing_mean
from hydroprob.postprocess.base import Cases, named
from hydroprob.wavelets import ATrous

LAGS = 3  # the latest steps are also read one by one
LONG = 4  # the slow statistics of the error span this many widths of the wavelet
STORES = ("snow_cover", "deep_snow", "soil_moisture", "slow_flow", "runoff", "melt", "water_input")
SOURCES = ("precipitation", "runoff", "water_input")  # what becomes flow


class Input(NamedTuple):
    group: str  # what `monotone` calls it
    values: Tensor  # [..., column]
    direct: float | None = None  # if the median is linear in it, the coefficient that training starts from


def columns(inputs: list[Input]) -> Tensor:
    shape = torch.broadcast_tensors(*(each.values[..., 0] for each in inputs))[0].shape
    return torch.cat([each.values.expand(*shape, -1) for each in inputs], dim=-1)


def magnified(differences: Tensor) -> Tensor:
    """Scale differences about logarithmically, so that a slow river's small changes count like a flashy river's."""
    return (differences * 100).asinh()


def lagged(series: Tensor) -> Tensor:
    """[..., time] to [..., time, lag], the present first."""
    return torch.cat([series[..., :1].expand(*series.shape[:-1], LAGS - 1), series], -1).unfold(-1, LAGS, 1).flip(-1)


def recession(flow: Tensor, transformed: Tensor, width: int) -> list[Input]:
    """[basin, time, column]: how fast the flow has been changing, and how far it stands above its recent lows."""
    log = (flow.relu() + 0.01).log()
    spans = (max(1, width // 8), max(1, width // 2))
    lows = [-max_pool1d(pad(-transformed[:, None], (span - 1, 0), value=-torch.inf), span, 1)[:, 0] for span in spans]
    above = transformed[..., None] - torch.stack(lows, -1)
    fall = transformed.diff(prepend=transformed[:, :1]).clamp(max=0)
    return [
        Input("observation", torch.cat([lagged((10 * log.diff(prepend=log[:, :1])).asinh()), magnified(above)], -1)),
        Input("observation", torch.cat([above, torch.stack([transformed, fall], -1)], -1), 0.0),
    ]


def response(observed: Tensor, simulated: Tensor, known: Tensor, width: int) -> Input:
    """[basin, time, column]: running regressions of the river's changes on the simulated ones.

    They are taken at the same step, a step ahead and a step behind, and so tell whether the simulation has of late
    been too weak or too strong, and too late or too early.
    """
    real, modelled = (each.diff(prepend=each[:, :1]).nan_to_num() * known for each in (observed, simulated))
    pairs = ((real, modelled), (pad(real, (1, -1)), modelled), (real, pad(modelled, (1, -1))))
    slopes = [
        trailing_mean(y * x, span) / (trailing_mean(x * x, span) + 1e-4)
        for y, x in pairs
        for span in (max(1, width // 4), LONG * width)
    ]
    return Input("size", torch.stack(slopes, -1).asinh())


def at_issue(cases: Cases, transform: Callable[[Tensor], Tensor], wavelet: ATrous) -> list[Input]:
    """Inputs [basin, issue, column]. All that comes from the gauge is here."""
    issue, width = cases.issue, wavelet.width
    observed = transform(cases.observed)
    if cases.simulated is None:
        # An archive has no run up to the issue time, so its first lead replaces it.
        held, age = last_known(observed, width)
        now = last_known(transform(cases.raw).nanmean(-1).flip(-1), len(cases.lead))[0][..., -1:]
        errors = (lagged(held)[:, issue] - now).nan_to_num()
        flows = (wavelet(held)[:, issue]).nan_to_num()
        inputs = [Input("observation", flows[..., :-1], 0.0), Input("observation", flows[..., -1:])]
        trend = -errors.diff(dim=-1)
        now = now.nan_to_num()
    else:
        simulated = transform(cases.simulated)
        error, age = last_known(observed - simulated, width)
        error, known = error.nan_to_num(), (age == 0).to(error.dtype)
        errors, bands = lagged(error)[:, issue], wavelet(error)[:, issue]
        change = lagged(error).diff(dim=-1)[..., 0].abs()
        seen = trailing_mean(known, LONG * width)
        slow = [trailing_mean(each * known, LONG * width) / (seen + 0.05) for each in (error, error.abs(), change)]
        sizes = [trailing_mean(each, width // part) for each in (error.abs(), change) for part in (1, min(8, width))]
        recent = lagged(last_known(simulated, width)[0].nan_to_num())[:, issue]
        now, trend = recent[..., :1], -(recent + errors).diff(dim=-1)
        inputs = [
            Input("error", torch.cat([bands[..., 2:], slow[0][:, issue, None]], -1), 0.0),
            Input("size", torch.stack([seen, *slow[1:], *sizes], -1)[:, issue].add(2e-3).log()),
            Input("start", magnified(recent.diff(dim=-1))),
            Input("start", -recent.diff(dim=-1), 0.0),
        ]
        flow = last_known(cases.observed, width)[0]
        flow = flow.where(~flow.isnan(), cases.simulated).nan_to_num()
        held = transform(flow)
        river = (*recession(flow, held, width), response(held, simulated, known, width))
        inputs += [each._replace(values=each.values[:, issue]) for each in river]
    inputs += [
        Input("error", errors[..., :1], 0.6),
        Input("error", -errors.diff(dim=-1), 0.0),
        Input("error", magnified(errors[..., :1])),
        Input("observation", magnified(torch.cat([trend, (now + errors[..., :1]).relu()], -1))),
        Input("start", now, 0.0),
        Input("gauge", torch.stack([age > 0, age.log1p() / math.log1p(width)], -1)[:, issue].to(now.dtype)),
    ]
    if cases.past is not None:
        drivers = cases.past.nan_to_num()
        earlier = lagged(named(drivers, *SOURCES).mT)[:, :, issue, 1:].movedim(1, 2)  # [basin, issue, source, lag]
        inputs += [
            Input("start", named(drivers[:, issue], "precipitation", "temperature", *STORES)),
            Input("start", earlier[:, :, 0]),
            Input("start", named(drivers[:, issue], *SOURCES), 0.0),
            Input("start", earlier[:, :, 1:].flatten(2)),
        ]
    return inputs


def through_leads(past: Tensor, future: Tensor, issue: Tensor, filters: Float[Tensor, "width band"]) -> Tensor:
    """Filter each forecast [basin, issue, lead] joined to its own past [basin, time]; gives [..., lead, band]."""
    width, leads = len(filters), future.shape[-1]
    history = torch.cat([past[:, :1].expand(-1, width - 1), past], 1).unfold(1, width, 1)[:, issue]
    # Row s, lead l of this band matrix is the weight of step s of the joined series; it is zero after the lead.
    matrix = pad(filters, (0, 0, leads, leads - 1)).unfold(0, leads, 1).flip(-1).transpose(1, 2).flatten(1)
    return (torch.cat([history, future], -1) @ matrix).unflatten(-1, (leads, -1))


def at_lead(cases: Cases, transform: Callable[[Tensor], Tensor], wavelet: ATrous, ensemble: bool) -> list[Input]:
    """Inputs [basin, issue, lead, column]. The first column is the raw forecast. None reads a later lead."""
    members = transform(cases.raw)
    centre = members.nanmean(-1)
    flow = last_known(centre, len(cases.lead))[0].nan_to_num()
    bands = wavelet.filters()
    steps = torch.eye(len(bands), LAGS + 1, device=bands.device, dtype=bands.dtype).flip(0)
    if cases.simulated is None:
        start = flow[..., :1]
        coefficients = wavelet(flow)
        changes = -lagged(flow).diff(dim=-1)
    else:
        past = last_known(transform(cases.simulated), wavelet.width)[0].nan_to_num()
        start = past[:, cases.issue, None]
        filters = torch.cat([bands, -steps.diff(dim=1)[:, : LAGS - 1]], 1)
        coefficients, changes = through_leads(past, flow, cases.issue, filters).split([bands.shape[1], LAGS - 1], -1)
    inputs = [
        Input("simulation", flow[..., None], 1.0),
        Input("simulation", changes, 0.0),
        Input("simulation", coefficients[..., 1:]),
        Input("simulation", (flow - start)[..., None], 0.0),
        Input("simulation", magnified(torch.stack([changes[..., 0], flow - start, flow.cummax(-1)[0] - start], -1))),
    ]
    if ensemble:
        apart = (members - centre[..., None]).nan_to_num()
        count = (~members.isnan()).sum(-1, keepdim=True).clamp(min=2)
        spread = (apart.square().sum(-1, keepdim=True) / (count - 1) + 1e-8).sqrt()
        inputs += [Input("spread", spread, 0.0), Input("size", spread.sqrt())]
    if cases.past is not None and cases.future is not None:
        past, future = cases.past.nan_to_num(), cases.future.nanmean(3).nan_to_num()
        filters = torch.cat([bands[:, 1:], steps], 1)
        past_rain, past_temperature = named(past, "precipitation", "temperature").unbind(-1)
        rain, temperature = named(future, "precipitation", "temperature").unbind(-1)
        so_far = rain.cumsum(-1) / torch.arange(1, future.shape[2] + 1, device=future.device).sqrt()
        inputs += [
            Input("precipitation", through_leads(past_rain, rain, cases.issue, filters)),
            Input("precipitation", so_far[..., None]),
            Input("temperature", through_leads(past_temperature, temperature, cases.issue, filters[:, :-2])),
            Input("stores", named(future, *STORES)),
            Input("precipitation", named(future, *SOURCES), 0.0),
        ]
    turns = [cases.valid_days / YEAR, *([cases.valid_days] if cases.step_hours < 24 else [])]
    angle = (torch.stack(turns, -1) % 1 * 2 * math.pi).to(flow.dtype)
    lead = cases.lead.to(flow.dtype)[:, None].clamp(min=0.25)
    inputs += [Input("season", torch.cat([angle.sin(), angle.cos()], -1))]
    return [each for each in (*inputs, Input("lead", torch.cat([1 / lead, lead.log()], -1))) if each.values.shape[-1]]
