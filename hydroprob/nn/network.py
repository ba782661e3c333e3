"""The wavelet quantile network uses one set of weights for any river, any time step and any model."""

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
        """Select the issue times at the positions `issues`."""
        code = None if self.code is None else self.code[:, issues]
        return Context(self.past and self.past.on(issues), self.memory and self.memory.on(issues), code)


class WaveletQuantileNetwork(nn.Module):
    """Maps `Cases` with one member each to the square roots of the flow quantiles at the quantile levels `LEVELS`.

    Wavelet features pass through a body to a head whose quantiles cannot cross. If the cases have weather and HBV's
    stores, recurrent layers read those day by day, and pass their result to the body and the head. An absent input is
    None or NaN in the cases.

    - `hidden` and `width` are the sizes of the recurrent layers. `recurrent=False` leaves those layers out.
    - `units` is the width of the body. With `units=0` there are only the recurrent layers, as in older weights, which
      work only with HBV at daily steps.
    - `body` is "mlp", "lstm", or a class that is built as `Body(inputs=, units=)` and maps the features
      [case, lead, input] to [case, lead, unit]. If its `forward` takes a second argument, it receives what is known
      about the river, as [case, lead, unit]. Otherwise that is added to its result.
    - `head` is "quantiles", "lognormal", or a class like `QuantileHead`.

    `body` and `head` may also be dictionaries, with the name as `_target_` and further arguments as the other keys.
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
        """Whether the forecast for a lead is known to be independent of the other leads that are chosen."""
        return not self.sizes["units"] or type(self.body) is ResidualMLP

    @property
    def offset_sizes(self) -> tuple[int, int, int]:
        """The sizes of a basin's offsets to the recurrent layers' code and context, and to the body's seasonal code."""
        return CODE, self.sizes["width"], 3 * CODE * bool(self.sizes["units"])

    @staticmethod
    def history_steps(step_hours: float) -> int:
        """Return how many steps of `step_hours` a forecast reads, up to and including the issue time."""
        return HISTORY * steps_per_day(step_hours)

    def forward(
        self, cases: Cases, signatures: Float[Tensor, "basin signature"] | None = None
    ) -> Float[Tensor, "basin issue lead level"]:
        """Return the square roots of the quantiles [basin, issue, lead, k] of the flow divided by the mean flow.

        A negative value means that the river is dry. `signatures` [basin, signature] come from `describe`. Without
        them, the rivers are treated as unknown.
        """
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
        """Do the work that does not depend on the raw forecasts, and return the `Context` that `predict` needs.

        `signatures` are as in `forward`. `offsets` [basin, offset] adapt the network to each basin; see `offset_sizes`.
        `noise` [basin, column] is added to the climate descriptors and the signatures. `issue_days` [basin, issue], in
        days since 1970, give the season if the basins do not follow the calendar of the cases.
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
        """Return the square roots of the quantiles [basin, issue, lead, k] for the issue times of `context`.

        `context` comes from `read_past`. `chosen` holds the positions of the leads to forecast, by default all.
        """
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
        lower, median, upper = daily.roots.detach()[..., 2::5].split(1, dim=-1)  # quantile levels 0.05, 0.5, 0.95
        raw = cases.raw[:, :, chosen].nan_to_num().relu().sqrt()
        differences = torch.cat([median - features.start, median - raw, upper - median, median - lower], dim=-1)
        summary = torch.cat(
            [daily.hidden, signed_log(differences / features.unit), log_days.expand_as(raw) / 2], dim=-1
        )
        hidden = self._run_body(features.inputs, of_river + self.from_recurrent(summary) * has_stores)
        # Daily means say little about the next hours, so there the head starts by following the body.
        log_odds = (1.5 - (cases.steps_per_day > 1) + 1.5 * log_days.clamp(max=0)).where(has_stores, -1e4)
        return self._run_head(hidden, features, daily.roots, log_odds)

    def _run_body(self, inputs: Tensor, context: Tensor) -> Float[Tensor, "basin issue lead unit"]:
        """Merge basins and issue times into one dimension of cases, so that a body cannot read a later issue time."""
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
