"""This module computes causal wavelet features of the observed flow, the simulated flow and the rain.

They work at any time step, and any of the three series may be absent.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import pad

from hydroprob.nn import time_scale
from hydroprob.nn.cases import Cases, layout_of, named
from hydroprob.nn.series import last_known, signed_log
from hydroprob.nn.time_scale import SPANS, TimeScale
from hydroprob.numerics.constants import constant
from hydroprob.wavelets import ATrous

GAUGE_MEMORY_DAYS = 32  # how long the last observation stays in use
PAST_SCALES, LEAD_SCALES = 8, 6  # the numbers of wavelet scales at the issue time and at the lead
DIRECT = 18  # how many inputs the median is linear in


class Past(NamedTuple):
    """What the features need of the steps up to each issue time. Flows are square roots."""

    river: Float[Tensor, "basin time"]  # where observations are missing, the model plus the last error
    model: Float[Tensor, "basin time"]
    rain: Float[Tensor, "basin time"]  # in multiples of its mean
    age: Float[Tensor, "basin issue"]  # of the last observation, in steps
    details: Float[Tensor, "basin issue detail"]  # the wavelets of the error, and then of the river
    scale: TimeScale

    def on(self, issues: Tensor | slice) -> "Past":
        """Select the issue times at the positions `issues`."""
        scale = TimeScale(*(each[:, issues] for each in self.scale))
        return self._replace(age=self.age[:, issues], details=self.details[:, issues], scale=scale)


class Features(NamedTuple):
    """What a body and a head read of each case. Flows are square roots of multiples of the mean flow."""

    inputs: Float[Tensor, "basin issue lead input"]  # for the body; none depends on the size of the river
    direct: Float[Tensor, "basin issue lead direct"]  # those in which the head's median is linear
    start: Float[Tensor, "basin issue 1 1"]  # the flow at the issue time
    unit: Float[Tensor, "basin issue lead 1"]  # the typical error at this lead


class WaveletFeatures(nn.Module):
    """Computes the network's features: à trous wavelets of the error, the flow, the raw forecast and the rain.

    The features of flow are divided by the river's typical error. `read_past` does the work that all members of an
    issue time share, and `forward` does the rest. `size` is the number of input features for the body.
    """

    size = DIRECT + 2 * PAST_SCALES + LEAD_SCALES + time_scale.SIZES + time_scale.SLOPES + 29

    def __init__(self) -> None:
        super().__init__()
        self.at_issue, self.at_lead = ATrous(PAST_SCALES), ATrous(LEAD_SCALES)

    def read_past(self, cases: Cases) -> Past:
        """Return the `Past` of `cases`, which `forward` needs. No value depends on a step after its issue time."""
        memory, observed = GAUGE_MEMORY_DAYS * cases.steps_per_day, cases.observed.relu().sqrt()
        simulated = torch.ones_like(observed) if cases.simulated is None else cases.simulated.relu().sqrt()
        observed, layout = observed.masked_fill(simulated.isnan(), torch.nan), layout_of(cases)
        scale = time_scale.time_scale(observed, simulated, cases.issue, layout, cases.steps_per_day)
        error, age = last_known(observed - simulated, memory)
        model = last_known(simulated, memory)[0].nan_to_num(1)
        river = (model + error.nan_to_num()).relu()
        first = max(0, layout.first_issue - self.at_issue.width)
        bands = self.at_issue(torch.stack([river - model, river], dim=1)[..., first : layout.last_issue + 1])
        details = bands[:, :, cases.issue - first, :-1].transpose(1, 2).flatten(2)
        rain = torch.zeros_like(river) if cases.past is None else named(cases.past, "precipitation")[..., 0].square()
        return Past(river, model, rain.nan_to_num(), age[:, cases.issue].to(river.dtype), details, scale)

    def forward(self, past: Past, cases: Cases, chosen: Int[Tensor, " lead"]) -> Features:
        """Return the `Features` of `cases` with one member each, for the leads at the positions `chosen`.

        `past` comes from `read_past`. The result has `inputs` [basin, issue, lead, size] for the body, and `direct`,
        `start` and `unit` for the head.
        """
        issue, lead, per_day = cases.issue, cases.lead[chosen], cases.steps_per_day
        steps = lead.round().long().clamp(min=1)
        log_sizes, slopes = past.scale.at_leads(lead)
        age = past.age[:, :, None, None]
        unit = _typical_error(log_sizes, age / lead[:, None].clamp(min=1))

        def earlier(series: Tensor, lag: Tensor) -> Tensor:
            return series[:, (issue[:, None] - lag).clamp(min=0)]

        # The model's flow runs through the issue time and on over the leads.
        raw = cases.raw[..., 0].relu().sqrt() if cases.has_model else torch.ones_like(cases.raw[..., 0])
        raw = last_known(raw, raw.shape[2] + 1)[0].nan_to_num(1)
        width = self.at_lead.width
        history = earlier(past.model, torch.arange(width - 1, -1, -1, device=issue.device))
        if cases.simulated is None:
            history = raw[..., :1].expand_as(history)
        model = torch.cat([history, _on_whole_steps(raw, cases.lead, layout_of(cases).last_lead)], dim=2)
        filters = self.at_lead.filters()
        model_details = model.unfold(2, width, 1)[:, :, steps] @ filters[:, :-1]

        now, model_now, ahead = past.river[:, issue, None], history[..., -1:], raw[:, :, chosen]
        lag, cycle = steps.clamp(max=time_scale.longest_lag(per_day)), time_scale.cycle_steps(per_day)
        error, one = past.river - past.model, torch.ones_like(steps[:1])
        between = [model[:, :, width - 1 + steps * quarter // 4] - model_now for quarter in (1, 2, 3)]
        mean_errors = past.scale.mean_error[..., 1:] + past.model[:, issue, None] - model_now
        direct = _joined(
            ahead - model_now,
            now - model_now,
            (now - earlier(past.river, one)) * lag.sqrt(),
            (model_now - history[..., -2:-1]) * lag.sqrt(),
            now - earlier(past.river, lag),
            past.model[:, issue, None] - earlier(past.model, lag),
            2 * model_details[..., 0],
            2 * model_details[..., 1],
            model[:, :, width, None] - model_now,
            earlier(error, -steps % cycle) - earlier(error, one * cycle),
            *between,
            *mean_errors.split(1, dim=2),
            *past.details[..., 1:3].split(1, dim=2),
        )
        log_flows = (_joined(now, model_now, ahead) + 0.03).log()
        in_units = [each / unit for each in (direct, past.details[:, :, None], model_details)]
        inputs = [
            *map(signed_log, in_units),
            (log_sizes - unit.log()) / 2,
            slopes,
            unit.log() / 2 + 1,
            log_flows,
            signed_log(10 * (log_flows[..., 2:] - log_flows[..., 1:2])) / 2,
            lead.clamp(1, time_scale.LONGEST_LAG).log()[:, None] / 2 - 1,
            (age > 0).to(age.dtype),
            age.log1p() / 3,
            (age / lead[:, None].clamp(min=1)).log1p() / 2,
            past.scale.observed_share[:, :, None].sqrt() - 1,
            constant([float(cases.has_model), float(cases.simulated is not None)], unit) - 1,
            self._of_weather(past, cases, steps, chosen, ahead - model_now, model_now),
        ]
        inputs = [each.expand(*ahead.shape, -1) for each in inputs]
        return Features(torch.cat(inputs, dim=-1), direct, now[..., None], unit)

    def _of_weather(
        self, past: Past, cases: Cases, steps: Tensor, chosen: Tensor, rise: Tensor, model_now: Tensor
    ) -> Float[Tensor, "basin issue lead 14"]:
        """The rain's smooths at the issue time and at the lead, and the runoff that is on its way to the gauge."""
        if cases.past is None or cases.future is None:
            return rise.new_zeros(*rise.shape, 14)
        width = self.at_lead.width
        rain, runoff = named(cases.future[..., 0, :], "precipitation", "runoff").unbind(-1)
        rain_now, runoff_now = named(cases.past[:, cases.issue, None], "precipitation", "runoff").unbind(-1)
        ahead = rain.nan_to_num().square()
        history = pad(past.rain, (width - 1, 0)).unfold(1, width, 1)[:, cases.issue]
        smooth_filters = self.at_lead.filters().flip(1).cumsum(1)[:, ::2]
        smooths = torch.cat([history, ahead], dim=2).unfold(2, width, 1)[:, :, pad(steps, (1, 0))] @ smooth_filters
        smooths = smooths.relu().log1p() / 2
        others = _joined(
            rain_now.isfinite().to(rise.dtype),
            runoff_now.isfinite().to(rise.dtype),
            (ahead.cumsum(2)[:, :, chosen] / cases.steps_per_day).log1p() / 2,
            signed_log(10 * (runoff_now - model_now)).nan_to_num(),
            signed_log(10 * (runoff[:, :, chosen] - model_now - rise)).nan_to_num(),
            rise * 0 if cases.weather_uncertainty is None else cases.weather_uncertainty[:, :, chosen],
        )
        return torch.cat([smooths[:, :, :1].expand(*rise.shape, -1), smooths[:, :, 1:], others], dim=-1)


def _joined(*columns: Tensor) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*columns), dim=-1)


def _typical_error(log_sizes: Tensor, gap_in_leads: Tensor) -> Tensor:
    """The geometric mean of how much the flow and the error change over the lead.

    While observations are missing, it grows up to the size of the error itself.
    """
    moved, _, error_moved, _, error = log_sizes[..., SPANS - 1 :: SPANS].split(1, dim=-1)
    unit = ((moved + error_moved) / 2).exp() + 1e-3
    return torch.minimum(unit * (1 + gap_in_leads) ** 0.75, torch.maximum(unit, error.exp()))


def _on_whole_steps(values: Float[Tensor, "basin issue lead"], lead: Float[Tensor, " lead"], last: float) -> Tensor:
    """[basin, issue, step]: at each step up to the last lead, the value of the first lead that reaches it."""
    steps = torch.arange(1, max(1, round(last)) + 1, device=lead.device)
    return values[:, :, torch.searchsorted(lead.round().long().clamp(min=1), steps).clamp(max=len(lead) - 1)]
