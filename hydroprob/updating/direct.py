"""This method updates HBV's two runoff stores directly from the observed flow (Benninga 2015, section 3.4.3)."""

import torch
from torch import Tensor

from hydroprob.hbv import HBV, Simulation
from hydroprob.hbv.plain import Coefficients
from hydroprob.options import one_of
from hydroprob.transforms import interpolate
from hydroprob.updating.base import FAST, IN_TRANSIT, SLOW, UpdateWindow, Windowed, by_set

BINS, PER_BIN = 50, 64
TINY = 1e-12


class DirectUpdating(Windowed):
    """Split the observed flow into a fast fraction k and a slow part, and set each store so that it yields its part.

    `fast_share` chooses how k is found:

    - `flow` takes the median of k at that flow in the training run.
    - `store` takes what the fast store yields, limited to the 5th to 95th percentile of k at that flow.
    - `model` takes the run's own k at that step. This is also used for basins that were not in the training.
    """

    relation: Tensor  # [basin, set, (flow, k at the 5th, 50th and 95th percentile), bin]; NaN without observations

    def __init__(self, fast_share: str = "model", steps: int = 2) -> None:
        super().__init__(steps)
        self.fast_share = one_of("updating.fast_share", fast_share, ("flow", "store", "model"))
        self.declare("relation")

    @torch.no_grad()
    def fit(self, model: HBV, forcing: Tensor, parameters: Tensor, simulation: Simulation, observed: Tensor) -> None:
        if self.fast_share == "model":
            return
        runoff, order = simulation.runoff.where(by_set(observed).isfinite(), torch.nan).sort(dim=2)
        places = (torch.arange(BINS * PER_BIN, device=runoff.device) + 0.5) / (BINS * PER_BIN)
        ranks = (places * runoff.isfinite().sum(2, keepdim=True)).long()
        runoff = runoff.gather(2, ranks).unflatten(2, (BINS, PER_BIN))
        fast = simulation.fluxes["fast_runoff"].gather(2, order.gather(2, ranks)).view_as(runoff)
        shares = (fast / runoff.clamp(min=TINY)).quantile(runoff.new_tensor([0.05, 0.5, 0.95]), dim=3)
        self.relation = torch.stack([runoff[..., PER_BIN // 2], *shares], dim=2)

    def assimilate(self, window: UpdateWindow) -> Tensor:
        state = window.state
        for forcing, observed, inside in window:
            step = window.model.simulate(forcing, window.parameters, state)
            updated = self._update(window, state, step, observed.nan_to_num())
            state = updated.where(observed.isfinite()[..., None], step.state).where(inside, state)
        return state

    def _update(self, window: UpdateWindow, before: Tensor, step: Simulation, observed: Tensor) -> Tensor:
        model, after = window.model, step.state
        flow, runoff, fast = step.flow[..., 0], step.runoff[..., 0], step.fluxes["fast_runoff"][..., 0]
        # The gauge sees a blend of several steps' runoff. Each takes the error as an amount or as a factor, whichever
        # changes it less. Without routing, the wanted runoff is the observed flow.
        error = observed - flow
        wanted = (runoff + error * ((runoff + TINY) / (flow + TINY)).clamp(max=1)).clamp(min=0)
        still_due = model.routing(window.parameters).flip(-1).cumsum(-1).flip(-1)[..., 1:]
        in_transit = after[..., IN_TRANSIT:]
        in_transit = in_transit + error[..., None] * still_due.minimum((in_transit + TINY) / (flow[..., None] + TINY))

        c = Coefficients(*(each[..., 0] for each in step.coefficients))
        fast_flow = self._share(window.basin, wanted, fast, runoff) * wanted
        slow_flow = wanted - fast_flow
        fast_store = ((fast_flow / c.fast_rate).clamp(min=TINY) ** (1 / (1 + c.alpha))).maximum(fast_flow)  # 3.6
        slow_store = slow_flow / c.slow_rate  # 3.7
        if model.variant == "benninga":  # these are the stores at the step's start; its fluxes then act on them
            stores = torch.stack([fast_store, slow_store], dim=-1) + (after - before)[..., FAST : SLOW + 1]
        else:  # these already hold the step's inflow
            rise = step.fluxes["capillary_rise"][..., 0]
            stores = torch.stack([fast_store - fast_flow - rise, slow_store - slow_flow], dim=-1)
        return torch.cat([after[..., :FAST], stores, in_transit], dim=-1).clamp(min=0)

    def _share(self, basin: Tensor, wanted: Tensor, fast: Tensor, runoff: Tensor) -> Tensor:
        own = (fast / runoff.clamp(min=TINY)).clamp(0, 1)
        if self.fast_share == "model":
            return own
        relation = self.relation[basin].to(wanted.dtype)
        if relation.shape[1] != wanted.shape[1]:  # other sets than those of the fit take the best one's relation
            relation = relation[:, :1].expand(-1, wanted.shape[1], -1, -1)
        flows, *shares = relation.unbind(2)
        within = wanted.clamp(flows[..., :1], flows[..., -1:])
        # Past the highest bin, all further flow is fast: a record flood must not fill the slow store for months.
        known = (within / wanted.clamp(min=TINY)).clamp(max=1)
        lower, median, upper = (1 - (1 - interpolate(within, flows, each)) * known for each in shares)
        share = median if self.fast_share == "flow" else (fast / wanted.clamp(min=TINY)).clamp(lower, upper)
        return share.where(share.isfinite() & (basin >= 0)[:, None, None], own)
