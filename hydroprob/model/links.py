"""Which gauges and further inputs each basin reads, and the corrections that were fitted on them."""

from typing import cast

import numpy as np
import torch
import xarray as xr
from jaxtyping import Float
from torch import Tensor, nn

from hydroprob.data import further, steps
from hydroprob.method import Method
from hydroprob.model.correction.model import HOLD_DAYS, MEAN_DAYS, UNUSED, Correction

MOST_GAUGES = 5  # One basin reads the nearest so many. Those further up reach it through their forecasts.


def generations(downstream: dict[str, str], areas: dict[str, float]) -> list[dict[str, list[str]]]:
    """The basins with the gauges that each reads, nearest and largest first. All those are of earlier generations."""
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
    """`upstream` has the gauges that each corrected basin reads, and names no basin before one that it reads.

    `basins` are those of the training, and `downstream` has the next of them below each. `inputs` gives the unit of
    each, and `fitted_on` the kind of weather that the corrections learned from.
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
        """None if it would change nothing."""
        found = cast(Correction, self.corrections[self.number[basin]]) if basin in self.number else None
        return found if found is not None and found.acts else None

    def travel(self, basin: str) -> tuple[dict[str, int], dict[str, int]]:
        """The delays, in steps, of the gauges and of the inputs that the basin's correction has terms for."""
        gauges, delays = self.upstream[basin], cast(Correction, self.corrections[self.number[basin]]).structure.travel
        both = zip(gauges, delays, strict=False), zip(self.inputs, delays[len(gauges) :], strict=False)
        of_gauges, of_inputs = ({name: delay for name, delay in each if delay != UNUSED} for each in both)
        return of_gauges, of_inputs

    def with_all_above(self, basins: list[str]) -> set[str]:
        """The basins, and every gauge on which their forecasts depend."""
        needed = set(basins)
        for basin in reversed(self.upstream):
            needed.update(self.upstream[basin] if basin in needed else ())
        return needed

    def sources(self, basins: list[str]) -> dict[str, set[str]]:
        """For each of `basins`: itself, and those among them whose flow or forecast its correction depends on."""
        found = {basin: {basin} for basin in basins}
        for basin in (each for each in self.upstream if each in found and self.correction(each) is not None):
            found[basin].update(*(found[gauge] for gauge in self.travel(basin)[0] if gauge in found))
        return found

    def outlet(self, basin: str) -> str:
        """The last gauge down the river from `basin`."""
        while basin in self.downstream:
            basin = self.downstream[basin]
        return basin

    def input_values(self, record: xr.Dataset, ids: list[str], start: np.datetime64, count: int) -> Tensor:
        """[basin, input, time]: `count` steps from `start` on, NaN where the record has none."""
        if not self.inputs:
            return torch.empty(len(ids), 0, count)
        time = start + np.arange(count) * steps.duration(self.step_hours)
        chosen = further.standardised(record, self.inputs)[list(self.inputs)].sel(basin=ids).reindex(time=time)
        return torch.tensor(np.stack([each.values for each in chosen.values()], 1))

    def passed_down(
        self, errors: Float[Tensor, "basin lead trace"], fresh: Tensor, lead: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The traces' normal errors of all basins, with each gauge's passed on to the next one down; and that part."""
        errors, from_above = errors.clone(), torch.zeros_like(errors)
        for basin, inherited in zip(self.upstream, self.inherited, strict=True):
            if len(cast(InheritedErrors, inherited).lead):
                travel, own = self.next_above(basin), self.position[basin]
                above = errors[[self.position[each] for each in travel]]
                from_above[own], rest = inherited(above, list(travel.values()), lead)
                errors[own] = from_above[own] + rest * fresh[own]
        return errors, from_above

    def next_above(self, basin: str) -> dict[str, int]:
        """The gauges in use that drain to the basin past no other, with their travel times."""
        gauges = self.travel(basin)[0]
        return {name: delay for name, delay in gauges.items() if self.downstream[name] not in gauges}


class InheritedErrors(Method):
    """How a basin's errors follow those of the gauges above it, at the same lead and one travel time before."""

    lead: Tensor
    slopes: Tensor  # [lead, gauge and delay]
    rest: Tensor  # [lead]: the deviation of what they leave

    def __init__(self) -> None:
        super().__init__()
        self.declare("lead", "slopes", "rest")

    def fit(
        self, above: Float[Tensor, "gauge lead case"], travel: list[int], own: Float[Tensor, "lead case"], lead: Tensor
    ) -> None:
        """All errors are normal scores."""
        x = _delayed(above, travel, lead)
        whole = x.isfinite().all(1) & own.isfinite()
        x, own, count = x.where(whole[:, None], 0), own.where(whole, 0), whole.sum(1).clamp(min=1)
        ridge = (1 + 0.02 * count[:, None, None]) * torch.eye(x.shape[1], device=x.device)
        self.lead, self.slopes = lead.clone(), torch.linalg.solve(x @ x.mT + ridge, x @ own[..., None])[..., 0]
        left = (own - (self.slopes[:, None] @ x)[:, 0]).square().sum(1)
        self.rest = ((left + 1) / (own.square().sum(1) + 1)).sqrt()

    def forward(self, above: Tensor, travel: list[int], lead: Tensor) -> tuple[Float[Tensor, "lead trace"], Tensor]:
        """What is inherited, and the deviation of the rest."""
        fitted = (lead[:, None] - self.lead).abs().argmin(1)
        return (self.slopes[fitted, None] @ _delayed(above, travel, lead))[:, 0], self.rest[fitted, None]


def _delayed(errors: Float[Tensor, "gauge lead case"], travel: list[int], lead: Tensor) -> Tensor:
    """[lead, gauge and delay, case]. What left a gauge before the issue time was seen, and has no error."""
    earlier = lead - lead.new_tensor(travel).clamp(min=1)[:, None]
    nearest = (earlier[..., None] - lead).abs().argmin(-1)
    delayed = errors.gather(1, nearest[..., None].expand_as(errors)).where(earlier[..., None] > 1e-3, 0)
    return torch.cat([errors, delayed]).transpose(0, 1)
