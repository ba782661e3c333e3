"""This module defines `HBV`, which scales the parameters, broadcasts the inputs, and chooses a kernel to run."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from hydroprob.errors import InputError
from hydroprob.hbv import cuda, ops, plain
from hydroprob.hbv.parameters import BENNINGA, FOREST_EVAPORATION, ROUTED, STORE_NAMES
from hydroprob.hbv.step import STORES

RATES = ("fast_rate", "slow_rate", "percolation", "capillary_rise", "melt_rate")

Varying = Mapping[str, Tensor] | None


def _reciprocal(values: Tensor) -> Tensor:
    """Return 1 / max(values, 1e-6). `threshold` and `hardtanh` replace `clamp`, whose gradient is far slower."""
    return nn.functional.threshold(values, 1e-6, 1e-6).reciprocal()


def _common_batch(*tensors: Tensor) -> torch.Size:
    """The shape to which all dimensions but the last broadcast."""
    try:
        return torch.broadcast_tensors(*(each[..., 0] for each in tensors))[0].shape
    except RuntimeError as error:
        shapes = ", ".join(str(list(each.shape[:-1])) for each in tensors)
        raise InputError(
            f"the leading dimensions of HBV's forcing, parameters, state and varying parameters are {shapes}, which "
            "do not broadcast; add a dimension of one where values are shared, as in forcing[:, None]"
        ) from error


@dataclass(frozen=True)
class Simulation:
    """The full result of `HBV.simulate`. Stores are in mm, and flows and fluxes in mm per step.

    - `flow` [..., time] is the flow at the outlet, and `runoff` [..., time] is the flow before routing.
    - `stores` [..., time, 5] holds the stores at the end of each step, in the order of `HBV.store_names`.
    - `state` [..., state_size] is the final state.
    """

    flow: Float[Tensor, "*batch time"]
    state: Float[Tensor, "*batch state"]
    stores: Float[Tensor, "*batch kept 5"]  # at the end of each step, in the order of `HBV.store_names`
    runoff: Float[Tensor, "*batch kept"]  # before routing
    _forcing: Tensor
    _coefficients: Tensor
    _initial: Tensor
    _taps: Tensor
    _varying: Mapping[str, Tensor] = field(default_factory=dict)  # the coefficients that vary, each [..., time]

    @cached_property
    def coefficients(self) -> plain.Coefficients:
        """The parameters as each step used them. Each is [..., time], or [..., 1] if it did not vary."""
        return plain.Coefficients(*self._coefficients[..., None, :].unbind(-1))._replace(**self._varying)

    @cached_property
    def fluxes(self) -> dict[str, Tensor]:
        """Rain, snowfall, melt, evaporation and the other fluxes by name: [..., time] in mm per step."""
        before = torch.cat([self._initial[..., None, :STORES], self.stores[..., :-1, :]], dim=-2)
        return plain.step(before.unbind(-1), self._forcing, self.coefficients)[1]

    def state_after(self, steps: Int[Tensor, " step"]) -> Float[Tensor, "*batch step state"]:
        """Return the state [..., step, state_size] in mm after each of `steps`. A run can continue from it."""
        held = self._taps.shape[-1] - 1
        if not held:
            return self.stores[..., steps, :]
        pad = nn.functional.pad
        recent = pad(self.runoff, (held - 1, 0)).unfold(-1, held, 1)[..., steps, :].flip(-1)
        still_to_come = pad(self._taps[..., 1:], (0, held - 1)).unfold(-1, held, 1)  # [age of runoff, steps ahead]
        from_start = pad(self._initial[..., STORES:], (0, held)).unfold(-1, held, 1)
        routing = recent @ still_to_come + from_start[..., (steps + 1).clamp(max=held), :]
        return torch.cat([self.stores[..., steps, :], routing], dim=-1)


class HBV(nn.Module):
    """The HBV model, batched over any leading dimensions and differentiable in forcing, parameters and state.

    - `step_hours` is the time step, from 0.25 to 24 hours.
    - `variant="routed"` has triangular routing and correction factors on rain, snow and PET. `variant="benninga"` is
      the model as published by Benninga (2015), in which `forest` is the forested fraction of the basin.
    - `fused=False` runs the plain torch version instead of the compiled kernel.
    - `longest_routing_days` is the upper bound of the parameter `routing_base`. A large basin needs a higher one.

    The attribute `names` lists the parameters in order, and `bounds` [parameter, 2] holds their lower and upper bounds.
    A state has `state_size` values in mm: the five stores, and then the water that is still being routed.
    """

    bounds: Tensor  # [parameter, (lower, upper)]
    logarithmic: Tensor
    _lines: Tensor  # for `from_unit`: start and slope if linear, start and slope if logarithmic, and which it is
    _edges: Tensor  # of the routing's steps; the last takes all that is left
    _rates: Tensor  # which coefficients are per day
    store_names = STORE_NAMES

    def __init__(
        self, step_hours: float | int = 24, variant: str = "routed", forest: float | int = 0.11, fused: bool = True,
        longest_routing_days: float | int = 6,
    ) -> None:  # fmt: skip
        super().__init__()
        if not 0.25 <= step_hours <= 24:
            raise InputError(
                f"HBV takes time steps from 15 minutes to a day, not {step_hours:g} h; resample the record"
            )
        if variant not in ("routed", "benninga"):
            raise InputError(f"HBV's variant is routed or benninga, not {variant!r}")
        self.step_hours, self.variant, self.forest, self.fused = step_hours, variant, forest, fused
        if not longest_routing_days > step_hours / 24:
            raise InputError(f"HBV's longest_routing_days must be more than one step, not {longest_routing_days:g}")
        routing = ROUTED[-1]._replace(lower=step_hours / 24, upper=longest_routing_days)
        self.table = BENNINGA if variant == "benninga" else (*ROUTED[:-1], routing)
        self.names = tuple(parameter.name for parameter in self.table)
        self.varying_names = tuple(name for name in self.names if name != "routing_base")  # These may vary in time.
        self.lags = 1 if variant == "benninga" else math.ceil(routing.upper * 24 / step_hours)
        self.state_size = STORES + self.lags - 1  # the stores, then the water due at the outlet in each coming step
        bounds = torch.tensor([[parameter.lower, parameter.upper] for parameter in self.table], dtype=torch.float32)
        self.register_buffer("bounds", bounds, persistent=False)
        self.register_buffer("logarithmic", torch.tensor([each.logarithmic for each in self.table]), persistent=False)
        lower, upper = self._to_scale(bounds.T)
        line, log = torch.stack([lower, upper - lower]), self.logarithmic
        self.register_buffer("_lines", torch.cat([line * ~log, line * log, log[None]]), persistent=False)
        self.register_buffer("_rates", torch.tensor([name in RATES for name in plain.Coefficients._fields]), False)
        self.register_buffer("_edges", torch.tensor([*range(self.lags), 1e6]), persistent=False)

    def from_unit(self, unit: Float[Tensor, "*batch parameter"]) -> Float[Tensor, "*batch parameter"]:
        """Map points [..., parameter] of the unit cube to parameters. Those marked `logarithmic` use a log scale.

        The result is in the order of `names` and in the units of docs/parameters.md. Rates are per day at any time
        step.
        """
        start, slope, log_start, log_slope, logarithmic = self._lines.to(unit.dtype)
        powers = torch.addcmul(log_start, unit, log_slope).exp()  # arithmetic is several times as fast as `where`
        return torch.addcmul(torch.addcmul(start, unit, slope), powers, logarithmic)

    def to_unit(self, parameters: Float[Tensor, "*batch parameter"]) -> Float[Tensor, "*batch parameter"]:
        """Map parameters [..., parameter] to the unit cube, from 0 at the lower bound to 1 at the upper bound."""
        lower, upper = self._to_scale(self.bounds.T.to(parameters.dtype))
        return (self._to_scale(parameters) - lower) / (upper - lower)

    def _to_scale(self, values: Tensor) -> Tensor:
        return torch.where(self.logarithmic, values.clamp(min=1e-30).log(), values)

    def forward(
        self, forcing: Tensor, parameters: Tensor, state: Tensor | None = None, varying: Varying = None
    ) -> tuple[Tensor, Tensor]:
        """Run the model. Return the flow [..., time] in mm per step, and the final state [..., state_size] in mm.

        `forcing` is [..., time, 3]: precipitation in mm per step, temperature in degC, and PET in mm per step. An
        optional fourth column multiplies beta. `parameters` is [..., parameter], as from `from_unit`. `state`
        [..., state_size] is the initial state; without it, the stores start empty. The leading dimensions of all three
        broadcast.

        `varying` gives parameters that change in time, by name, as in `{"beta": values}`. Each is [..., time] in the
        parameter's own unit, broadcasts like the other inputs, and replaces its column of `parameters`. Any parameter
        except `routing_base` may vary.
        """
        flow, final = self._run(forcing, parameters, state, varying, keep=False)
        return flow, final

    def mean_flow(
        self, forcing: Tensor, parameters: Tensor, state: Tensor | None = None, varying: Varying = None
    ) -> Tensor:
        """Return the mean flow [..., time] in mm per step of parallel HBVs, which lie along the last batch dimension.

        The arguments are those of `forward`. The result equals `self(...)[0].mean(-2)`, but is faster to compute,
        because the individual flows and their gradients are never stored.
        """
        total, final = self._run(forcing, parameters, state, varying, keep=False, pooled=True)
        return total * (1 / final.shape[-2])

    def simulate(
        self, forcing: Tensor, parameters: Tensor, state: Tensor | None = None, varying: Varying = None
    ) -> Simulation:
        """Run the model as `forward` does, and return a `Simulation`, which also holds the stores and the fluxes."""
        return Simulation(*self._run(forcing, parameters, state, varying, keep=True))

    def coefficients(self, parameters: Tensor) -> plain.Coefficients:
        """Convert `parameters` [..., parameter] to the named coefficients [...] of a step, with rates per step."""
        return plain.Coefficients(*self._coefficients(parameters)[0].unbind())

    def _coefficients(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """[coefficient, ...] in the order of `plain.Coefficients`, and the last parameter."""
        alike, interval, others, last = parameters.movedim(-1, 0).split([9, 1, len(self.names) - 11, 1])
        one = torch.ones_like(last)
        if self.variant == "benninga":
            melt_rate, forest_melt, refreezing = others.split(1)
            melt_rate = melt_rate * (self.forest * forest_melt + 1 - self.forest)  # A1.2
            pet_factor = one * (self.forest * FOREST_EVAPORATION + 1 - self.forest)  # A1.6
            rest = [melt_rate, refreezing, last, one, one, pet_factor, one * 0]
        else:
            rest = [others, one]
        coefficients = torch.cat([alike, _reciprocal(interval), *rest])
        if self.step_hours != 24:
            per_step = coefficients.new_ones(len(coefficients)).masked_fill(self._rates, self.step_hours / 24)
            coefficients = coefficients * per_step.view(-1, *[1] * (parameters.ndim - 1))
        return coefficients, last

    def _varying_coefficients(self, varying: Mapping[str, Tensor], parameters: Tensor) -> dict[str, Tensor]:
        """What `_coefficients` makes of the parameters that vary, by name and in the order of `plain.Coefficients`."""
        found = dict(varying)
        if "temperature_interval" in found:
            found["rain_per_degree"] = _reciprocal(found.pop("temperature_interval"))
        if self.variant == "benninga" and found.keys() & {"melt_rate", "forest_melt"}:
            melt_rate, forest_melt = (
                found.pop(name, parameters[..., self.names.index(name), None]) for name in ("melt_rate", "forest_melt")
            )
            found["melt_rate"] = melt_rate * (self.forest * forest_melt + 1 - self.forest)
        if self.step_hours != 24:
            found |= {name: found[name] * (self.step_hours / 24) for name in found.keys() & RATES}
        return {name: found[name] for name in plain.Coefficients._fields if name in found}

    def routing(self, parameters: Tensor) -> Tensor:
        """Return the fractions [..., lags] of a step's runoff that reach the outlet in that step and in later ones."""
        return self._taps(parameters[None, ..., -1]).movedim(0, -1)

    def _taps(self, base: Tensor) -> Tensor:
        if self.variant == "benninga":
            return torch.ones_like(base)
        edges = self._edges.to(base).view(-1, *[1] * (base.ndim - 1)) * (self.step_hours / 12)
        past_middle = nn.functional.hardtanh(edges * _reciprocal(base) - 1)
        return torch.addcmul(past_middle, past_middle, past_middle.abs(), value=-0.5).diff(dim=0)

    def _run(
        self, forcing: Tensor, parameters: Tensor, state: Tensor | None, varying: Varying, keep: bool,
        pooled: bool = False,
    ) -> tuple[Any, ...]:  # fmt: skip
        """Flow and final state, and with `keep` the other fields of a `Simulation`.

        If `pooled`, the flow is summed over the last of the leading dimensions.
        """
        state = parameters.new_zeros(self.state_size) if state is None else state
        self._check(forcing, parameters, state)
        varying = self._checked_varying(varying or {}, forcing.shape[-2])
        given = (forcing, parameters, state, *varying.values())
        dtype = torch.float64 if any(each.dtype == torch.float64 for each in given) else torch.float32
        forcing, parameters, state = forcing.to(dtype), parameters.to(dtype), state.to(dtype)
        varying = self._varying_coefficients({name: each.to(dtype) for name, each in varying.items()}, parameters)
        batch = _common_batch(forcing[..., 0], parameters, state, *varying.values())
        if pooled and not (batch and batch[-1]):
            raise InputError("HBV's mean flow needs parameters [..., set, parameter], with a set or more")
        coefficients, base = self._coefficients(parameters)
        taps = self._taps(base)

        def runs_last(values: Tensor) -> Tensor:
            """Reshape [row, ...] to [row, run]."""
            if values.shape[1:] != batch:
                values = values.movedim(0, -1).expand(*batch, -1).movedim(-1, 0)
            return values.reshape(len(values), batch.numel())

        def runs_first(values: Tensor) -> Tensor:
            return values.movedim(-1, 0).reshape(*batch, *values.shape[:-1])

        rows = forcing.shape[:-2]
        trailing = next((at for at, size in enumerate(reversed(rows)) if size > 1), len(batch))  # share the forcing
        by_run = runs_last(coefficients)
        varied = [each.expand(*batch, -1) for each in varying.values()]
        flow, final, trace = self._kernel(forcing, batch.numel())(
            forcing.reshape(rows.numel(), *forcing.shape[-2:]),
            torch.arange(rows.numel(), device=forcing.device).view(rows).expand(batch).flatten(),
            by_run,
            by_run.detach().sum(0) * 0 + runs_last(state.movedim(-1, 0)),  # a NaN parameter gives NaN flow
            runs_last(taps),
            keep,
            batch[len(batch) - trailing :].numel(),
            batch[-1] if pooled else 1,
            torch.stack(varied).view(len(varied), batch.numel(), forcing.shape[-2]) if varied else None,
            sum(1 << plain.Coefficients._fields.index(name) for name in varying),
        )
        results = flow.T.reshape(*batch[: len(batch) - pooled], len(flow)), runs_first(final)
        if not keep:
            return results
        trace = runs_first(trace)
        return (
            *results,
            trace[..., :STORES],
            trace[..., STORES],
            forcing,
            coefficients.movedim(0, -1),
            state.expand(*batch, -1),
            taps.movedim(0, -1),
            varying,
        )

    def _kernel(self, forcing: Tensor, runs: int) -> Callable[..., tuple[Tensor, Tensor, Tensor]]:
        if not self.fused:
            return plain.run
        if forcing.device.type in ("cpu", "meta"):
            return ops.run
        fills_device = runs >= cuda.FEWEST_RUNS or forcing.shape[-2] < cuda.FEWEST_STEPS
        is_usable = forcing.is_cuda and fills_device and cuda.usable(forcing.device, forcing.dtype)
        return ops.run if is_usable else ops.run_on_cpu

    def _checked_varying(self, varying: Mapping[str, Tensor], steps: int) -> Mapping[str, Tensor]:
        for name, values in varying.items():
            if name not in self.varying_names:
                raise InputError(f"HBV cannot vary {name!r} in time; choose from {', '.join(self.varying_names)}")
            if not isinstance(values, Tensor) or values.shape[-1:] != (steps,):
                found = list(values.shape) if isinstance(values, Tensor) else type(values).__name__
                raise InputError(f"HBV's varying {name} is a tensor [..., {steps}], one value a step, not {found}")
        return varying

    def _check(self, forcing: Tensor, parameters: Tensor, state: Tensor) -> None:
        if forcing.ndim < 2 or forcing.shape[-1] not in (3, 4) or not forcing.shape[-2]:
            raise InputError(
                f"HBV's forcing is [..., time, (P, T, PET)] with a step or more, not {list(forcing.shape)}"
            )
        if parameters.shape[-1:] != (len(self.names),):
            raise InputError(
                f"HBV's parameters are [..., {len(self.names)}] as in `names`, not {list(parameters.shape)}"
            )
        if state.shape[-1:] != (self.state_size,):
            raise InputError(f"HBV's state is [..., {self.state_size}] at this time step, not {list(state.shape)}")
