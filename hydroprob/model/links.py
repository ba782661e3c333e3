"""This module records which gauges and further inputs each basin reads, and holds the corrections fitted on them."""

from typing import cast

import numpy as np
import torch
import xarray as xr
from jaxtyping import Float
from torch import Tensor, nn

from hydroprob.data import further, steps
from hydroprob.method import Method
from hydroprob.model.correction.model import HOLD_DAYS, MEAN_DAYS, UNUSED, Correction

# A basin reads at most so many gauges, the nearest. Those further upstream act through their forecasts.
MOST_GAUGES = 5


def generations(downstream: dict[str, str], areas: dict[str, float]) -> list[dict[str, list[str]]]:
    """Group the basins from the headwaters down, so that each reads only gauges of earlier groups.

    Each group maps its basins to the gauges that they read, nearest and largest first.
    """
    above: dict[str, list[tuple[int, float, str]]] = {basin: [] for basin in areas}
    for basin, area in areas.items():
        below, hops = downstream.get(basin), 1
        while below:
            above[below].append((hops, -area if area > 0 else 0, basin))
            below, hops = downstream.get(below), hops + 1
    found: dict[int, dict[str, list[str]]] = {}
    for basin, gauges in above.items():
        gauges.sort()
        found.setdefault(gauges[-1][0] if gauges else 0, {})[basin] = [name for *_, name in gauges[:MOST_GAUGES]]
    return [found[depth] for depth in sorted(found)]


class Links(Method):
    """Holds the river network, and each basin's correction from gauges upstream and from further inputs.

    `upstream` lists the gauges that each corrected basin reads. A basin comes after all those that it reads. `basins`
    are the training basins, and `downstream` maps each to the next one downstream. `inputs` maps each further input to
    its unit. `fitted_on` is the kind of weather that the corrections were fitted on.
    """

    def __init__(
        self, step_hours: float, basins: list[str], downstream: dict[str, str], upstream: dict[str, list[str]],
        inputs: dict[str, str], known_ahead: list[str], fitted_on: str,
    ) -> None:  # fmt: skip
        super().__init__()
        self.step_hours, self.upstream, self.inputs, self.known_ahead = step_hours, upstream, inputs, known_ahead
        self.downstream, self.position = downstream, {basin: at for at, basin in enumerate(basins)}
        self.fitted_on = fitted_on
        self.number = {basin: at for at, basin in enumerate(upstream)}
        ahead = [name in known_ahead for name in inputs]
        self.corrections = nn.ModuleList(Correction(ahead, step_hours) for _ in upstream)
        self.inherited = nn.ModuleList(InheritedErrors() for _ in upstream)

    def history_steps(self, step_hours: float) -> int:
        return round((HOLD_DAYS + MEAN_DAYS) * 24 / step_hours)

    def correction(self, basin: str) -> Correction | None:
        """Return the basin's correction, or None if it has none that changes the forecast."""
        found = cast(Correction, self.corrections[self.number[basin]]) if basin in self.number else None
        return found if found is not None and found.acts else None

    def travel(self, basin: str) -> tuple[dict[str, int], dict[str, int]]:
        """Return the delays, in steps, of the gauges and of the inputs that the basin's correction has terms for."""
        gauges, delays = self.upstream[basin], cast(Correction, self.corrections[self.number[basin]]).structure.travel
        both = zip(gauges, delays, strict=False), zip(self.inputs, delays[len(gauges) :], strict=False)
        of_gauges, of_inputs = ({name: delay for name, delay in each if delay != UNUSED} for each in both)
        return of_gauges, of_inputs

    def with_all_above(self, basins: list[str]) -> set[str]:
        """Return the basins together with every gauge on which their forecasts depend."""
        needed = set(basins)
        for basin in reversed(self.upstream):
            needed.update(self.upstream[basin] if basin in needed else ())
        return needed

    def sources(self, basins: list[str]) -> dict[str, set[str]]:
        """Map each of `basins` to itself and to the others whose flow or forecast its correction depends on."""
        found = {basin: {basin} for basin in basins}
        for basin in (each for each in self.upstream if each in found and self.correction(each) is not None):
            found[basin].update(*(found[gauge] for gauge in self.travel(basin)[0] if gauge in found))
        return found

    def outlet(self, basin: str) -> str:
        """Return the last gauge downstream of `basin`."""
        while basin in self.downstream:
            basin = self.downstream[basin]
        return basin

    def input_values(self, record: xr.Dataset, ids: list[str], start: np.datetime64, count: int) -> Tensor:
        """Return the further inputs [basin, input, time] for `count` steps from `start`, with NaN where missing."""
        if not self.inputs:
            return torch.empty(len(ids), 0, count)
        time = start + np.arange(count) * steps.duration(self.step_hours)
        chosen = further.standardised(record, self.inputs)[list(self.inputs)].sel(basin=ids).reindex(time=time)
        return torch.tensor(np.stack([each.values for each in chosen.values()], 1))

    def passed_down(
        self, errors: Float[Tensor, "basin lead trace"], fresh: Tensor, lead: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Pass the traces' errors, as normal scores, from each gauge to the next one downstream.

        Returns the errors of all basins, and the part of them that comes from upstream. Both are [basin, lead, trace].
        """
        errors, from_above = errors.clone(), torch.zeros_like(errors)
        for basin, inherited in zip(self.upstream, self.inherited, strict=True):
            if len(cast(InheritedErrors, inherited).lead):
                travel, own = self.next_above(basin), self.position[basin]
                above = errors[[self.position[each] for each in travel]]
                from_above[own], rest = inherited(above, list(travel.values()), lead)
                errors[own] = from_above[own] + rest * fresh[own]
        return errors, from_above

    def next_above(self, basin: str) -> dict[str, int]:
        """Return the gauges in use that drain to the basin past no other such gauge, with travel times in steps."""
        gauges = self.travel(basin)[0]
        return {name: delay for name, delay in gauges.items() if self.downstream[name] not in gauges}


class InheritedErrors(Method):
    """Regresses a basin's errors on those upstream, at the same lead and one travel time earlier."""

    lead: Tensor
    slopes: Tensor  # [lead, gauge and delay]
    rest: Tensor  # [lead]: the standard deviation of the residual

    def __init__(self) -> None:
        super().__init__()
        self.declare("lead", "slopes", "rest")

    def fit(
        self, above: Float[Tensor, "gauge lead case"], travel: list[int], own: Float[Tensor, "lead case"], lead: Tensor
    ) -> None:
        """Fit the slopes and the residual's standard deviation. All errors are normal scores."""
        x = _delayed(above, travel, lead)
        whole = x.isfinite().all(1) & own.isfinite()
        x, own, count = x.where(whole[:, None], 0), own.where(whole, 0), whole.sum(1).clamp(min=1)
        ridge = (1 + 0.02 * count[:, None, None]) * torch.eye(x.shape[1], device=x.device)
        self.lead, self.slopes = lead.clone(), torch.linalg.solve(x @ x.mT + ridge, x @ own[..., None])[..., 0]
        left = (own - (self.slopes[:, None] @ x)[:, 0]).square().sum(1)
        self.rest = ((left + 1) / (own.square().sum(1) + 1)).sqrt()

    def forward(self, above: Tensor, travel: list[int], lead: Tensor) -> tuple[Float[Tensor, "lead trace"], Tensor]:
        """Return the error that is inherited from upstream, and the residual's standard deviation [lead, 1]."""
        fitted = (lead[:, None] - self.lead).abs().argmin(1)
        return (self.slopes[fitted, None] @ _delayed(above, travel, lead))[:, 0], self.rest[fitted, None]


def _delayed(errors: Float[Tensor, "gauge lead case"], travel: list[int], lead: Tensor) -> Tensor:
    """Return the errors at each lead and one travel time earlier, as [lead, gauge and delay, case].

    Flow that passed a gauge before the issue time was observed, so its error is zero.
    """
    earlier = lead - lead.new_tensor(travel).clamp(min=1)[:, None]
    nearest = (earlier[..., None] - lead).abs().argmin(-1)
    delayed = errors.gather(1, nearest[..., None].expand_as(errors)).where(earlier[..., None] > 1e-3, 0)
    return torch.cat([errors, delayed]).transpose(0, 1)
