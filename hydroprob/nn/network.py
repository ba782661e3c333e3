"""The wavelet quantile network: one set of weights for any river, any time step and any model."""

import math
from inspect import signature
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from hydroprob.durations import YEAR, steps_per_day
from hydroprob.errors import InputError
from hydroprob.nn.bodies import ResidualMLP
from hydroprob.nn.cases import LEVELS, Cases, named
from hydroprob.nn.features import Features, Past, WaveletFeatures
from hydroprob.nn.head import QuantileHead
from hydroprob.nn.parts import Choice, make_module
from hydroprob.nn.recurrent import days
from hydroprob.nn.recurrent.network import CODE, HISTORY, Memory, RecurrentLayers
from hydroprob.nn.series import signed_log
from hydroprob.nn.signatures import SIGNATURES
from hydroprob.numerics import precision

NOISE_COLUMNS = 10 + SIGNATURES  # the climate and the signatures


class Context(NamedTuple):
    """All that the network knows at each issue time."""

    past: Past | None
    memory: Memory | None  # None without HBV's stores
    code: Float[Tensor, "basin issue code"] | None  # what describes the river in this season

    def on(self, issues: Tensor | slice) -> "Context":
        """That of some of the issue times."""
        code = None if self.code is None else self.code[:, issues]
        return Context(self.past and self.past.on(issues), self.memory and self.memory.on(issues), code)


class WaveletQuantileNetwork(nn.Module):
    """From `Cases` of single raw forecasts to the square roots of their quantiles at `LEVELS`.

    Wavelet features pass through a residual body to a head whose quantiles cannot cross. Where the cases have weather
    and HBV's stores, recurrent layers read those day by day, and hand their result to the body and the head.
    An input that is absent is None in the cases, or NaN.

    `hidden` and `width` size the recurrent layers, and `units` the body. With `units=0` there are only the recurrent
    layers, as in older weights, which serve HBV on daily rivers alone. `recurrent=False` leaves them out.

    `body` is "mlp", "lstm", or a class that is built as `Body(inputs=, units=)` and turns the features [case, lead,
    input] into [case, lead, unit]. If its `forward` takes a second argument, that is what is known of the river, as
    [case, lead, unit]; else this is added to its result. `head` is "quantiles", "lognormal", or a class like
    `QuantileHead`. A dictionary gives such a name as `_target_`, beside further arguments.
    """

    levels: Tensor

    def __init__(
        self, hidden: int = 96, width: int = 64, units: int = 128, body: Choice = "mlp", head: Choice = "quantiles",
        recurrent: bool = True,
    ) -> None:  # fmt: skip
        super().__init__()
        self.sizes = {"hidden": hidden, "width": width, "units": units}
        self.register_buffer("levels", torch.tensor(LEVELS), persistent=False)
        self.has_recurrent_layers = recurrent
        if recurrent:
            self.recurrent = RecurrentLayers(hidden, width)
        if units:
            self.features = WaveletFeatures()
            self.river = nn.Sequential(nn.Linear(SIGNATURES, 64), nn.SiLU(), nn.Linear(64, CODE))
            self.from_river = nn.Linear(CODE, units, bias=False)
            if recurrent:
                self.from_recurrent = nn.Linear(width + 5, units)
            self.body = make_module("body", body, inputs=self.features.size, units=units)
            self.head = make_module("head", head, units=units)
            self._body_takes_context = len(signature(self.body.forward).parameters) > 1

    @property
    def reads_leads_alone(self) -> bool:
        """Whether the forecast for a lead is known not to depend on which others are chosen with it."""
        return not self.sizes["units"] or type(self.body) is ResidualMLP

    @property
    def offset_sizes(self) -> tuple[int, int, int]:
        """A basin's own offsets move the recurrent layers' code and context, and the body's code by season."""
        return CODE, self.sizes["width"], 3 * CODE * bool(self.sizes["units"])

    @staticmethod
    def history_steps(step_hours: float) -> int:
        """How many steps, up to and including the issue time, a forecast reads."""
        return HISTORY * steps_per_day(step_hours)

    def forward(
        self, cases: Cases, signatures: Float[Tensor, "basin signature"] | None = None
    ) -> Float[Tensor, "basin issue lead level"]:
        """Below zero, the river is dry. `signatures` come from `describe`; without them the rivers are unknown."""
        known = cases.observed.new_zeros(len(cases.basin), SIGNATURES) if signatures is None else signatures
        order = cases.issue.argsort(stable=True)  # A loader may have shuffled them.
        in_order = cases.select(order).cropped(self.history_steps(cases.step_hours))
        return self.predict(self.read_past(in_order, known), in_order)[:, order.argsort()]

    @precision.in_full
    def read_past(
        self,
        cases: Cases,
        signatures: Float[Tensor, "basin signature"],
        offsets: Float[Tensor, "basin offset"] | None = None,
        noise: Float[Tensor, "basin column"] | None = None,
        issue_days: Float[Tensor, "basin issue"] | None = None,
    ) -> Context:
        """The work that does not depend on the raw forecasts.

        `noise` is added to the climate and the signatures. `issue_days` tell the season, where the cases' calendar is
        not that of each basin.
        """
        offsets = signatures.new_zeros(len(signatures), sum(self.offset_sizes)) if offsets is None else offsets
        noise = signatures.new_zeros(len(signatures), NOISE_COLUMNS) if noise is None else noise
        code_offset, context_offset, body_offset = offsets.split(self.offset_sizes, dim=1)
        memory = None
        has_run = cases.past is not None and cases.simulated is not None
        if self.has_recurrent_layers and has_run and cases.climate is not None:
            code = self.recurrent.code(cases.climate, signatures, noise) + code_offset
            memory = days.remember(self.recurrent, cases, code)
            memory = memory._replace(context=memory.context + context_offset[:, None])
        if not self.sizes["units"]:
            return Context(None, memory, None)
        angle = (cases.days[cases.issue] if issue_days is None else issue_days) % YEAR * (2 * math.pi / YEAR)
        season = torch.stack([torch.ones_like(angle), angle.sin(), angle.cos()], dim=-1).to(signatures.dtype)
        code = self.river(signatures + noise[:, -SIGNATURES:])[:, None] + season @ body_offset.unflatten(1, (3, CODE))
        return Context(self.features.read_past(cases), memory, code)

    @precision.in_full
    def predict(
        self, context: Context, cases: Cases, chosen: Int[Tensor, " lead"] | None = None
    ) -> Float[Tensor, "basin issue lead level"]:
        """The roots for the issue times of `context`, at all leads or at the positions `chosen` among them."""
        chosen = torch.arange(len(cases.lead), device=cases.lead.device) if chosen is None else chosen
        daily = None
        if context.memory is not None:
            uncertainty = cases.weather_uncertainty
            uncertainty = torch.zeros_like(cases.raw[..., 0]) if uncertainty is None else uncertainty
            daily = days.forecast(self.recurrent, context.memory, cases, uncertainty, chosen)
        if context.past is None or context.code is None:
            assert daily is not None
            return daily.roots
        features = self.features(context.past, cases, chosen)
        of_river = self.from_river(context.code)[:, :, None]
        if daily is None:
            return self._run_head(self._run_body(features.inputs, of_river), features)

        assert cases.past is not None
        has_stores = named(cases.past[:, cases.issue, None], "soil_moisture").isfinite()
        log_days = (cases.lead[chosen, None] / cases.steps_per_day).clamp(max=30).log()
        lower, median, upper = daily.roots.detach()[..., 2::5].split(1, dim=-1)  # The levels 0.05, 0.5 and 0.95.
        raw = cases.raw[:, :, chosen].nan_to_num().relu().sqrt()
        differences = torch.cat([median - features.start, median - raw, upper - median, median - lower], dim=-1)
        told = torch.cat([daily.hidden, signed_log(differences / features.unit), log_days.expand_as(raw) / 2], dim=-1)
        hidden = self._run_body(features.inputs, of_river + self.from_recurrent(told) * has_stores)
        # Daily means say little about the next hours, so there the head starts by following the body.
        log_odds = (1.5 - (cases.steps_per_day > 1) + 1.5 * log_days.clamp(max=0)).where(has_stores, -1e4)
        return self._run_head(hidden, features, daily.roots, log_odds)

    def _run_body(self, inputs: Tensor, context: Tensor) -> Float[Tensor, "basin issue lead unit"]:
        """The basins and issue times are one dimension of cases, so that a body cannot read on to a later day."""
        shape = (*inputs.shape[:3], self.sizes["units"])
        inputs, context = inputs.flatten(0, 1), context.expand(shape).flatten(0, 1)
        with precision.as_chosen():
            hidden = self.body(inputs, context) if self._body_takes_context else self.body(inputs)
        _check_shape("body", self.body, hidden, context.shape, "[case, lead, unit]")
        return (hidden if self._body_takes_context else hidden + context).to(inputs.dtype).view(shape)

    def _run_head(self, hidden: Tensor, features: Features, *guidance: Tensor) -> Tensor:
        takes_guidance = len(signature(self.head.forward).parameters) > 2
        roots = self.head(hidden, features, *guidance) if takes_guidance else self.head(hidden, features)
        _check_shape("head", self.head, roots, (*hidden.shape[:3], len(LEVELS)), "[basin, issue, lead, level]")
        return roots if isinstance(self.head, QuantileHead) else roots.sort(-1).values  # So no head's quantiles cross.


def _check_shape(part: str, module: nn.Module, result: object, shape: tuple[int, ...], names: str) -> None:
    if not isinstance(result, Tensor) or result.shape != shape:
        found = list(result.shape) if isinstance(result, Tensor) else f"a {type(result).__name__}"
        raise InputError(f"the {part} {type(module).__name__} returns {found}, but must return {names}, {list(shape)}")
