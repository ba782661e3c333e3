"""Training the regional HBV: on the flow, and then together with the quantile network.

Each step takes one window of time from every basin. A window starts from the state that a run over the whole record
had there when the epoch began.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from hydroprob import ranks
from hydroprob.chain.base import Outlook, over_leads
from hydroprob.chain.catchment import with_warm_up
from hydroprob.chain.series import Series, Sites
from hydroprob.method import Task
from hydroprob.postprocess.base import YEAR, Cases
from hydroprob.postprocess.qrnn import QRNN, folds
from hydroprob.postprocess.qrnn.task import by_lead, lead_weights

if TYPE_CHECKING:
    from hydroprob.chain.regional import Regional

STARTS = 64  # places at which a window may start
NOISE = 0.15  # on the descriptors, in standard deviations: keeps similar basins' parameters similar
HELD_OUT = 0.05  # the last part of the training period, for early stopping


class _Windows(Task):
    new_share = 0.25  # of the basins in a step do without their own part, so that the networks can serve new ones

    def __init__(self, hydrology: "Regional", series: Series, window: int) -> None:
        super().__init__()
        self.hydrology, self.series, self.basins = hydrology, series, len(ranks.gather(series.basin))
        self.forcing, observed = with_warm_up(series)
        self.scale = series.site["scale"][:, None] * (series.step_hours / 24)
        self.observed, steps = observed / self.scale, observed.shape[1]
        self.first = steps - series.site["weather"].shape[1]  # of the training period
        self.window = min(window, steps - max(1, self.first // 2))
        earliest = min(max(1, self.first - self.window // 2), steps - self.window)
        self.starts = torch.linspace(earliest, steps - self.window, STARTS).long().to(observed.device)
        self.states: Tensor | None = None

    @torch.no_grad()
    def whole_run(self) -> Tensor:
        """Scaled flow over all steps. It also renews the states from which the windows start."""
        hydrology, site, flows, states = self.hydrology, self.series.site, [], []
        site = site | hydrology.learned(site, self.series.basin)
        for some in self.series.pieces(hydrology.values_per_step()):
            part = {name: values[some] for name, values in site.items()}
            forcing = hydrology.modulated(part, self.forcing[some])[:, None]
            simulation = hydrology.model.simulate(forcing, part["parameters"][:, 0])
            flows.append(simulation.flow.mean(1))
            states.append(simulation.state_after(self.starts - 1).transpose(1, 2))
        self.states = torch.cat(states)
        return torch.cat(flows) / self.scale

    def draw(self, generator: torch.Generator, shared: bool) -> tuple[Sites, Tensor, Tensor, Tensor, Tensor]:
        """Sites with their parameters, and each basin's window: its steps, weather, HBV's forcing and first state."""
        if self.states is None:
            self.whole_run()
        assert self.states is not None
        hydrology, site, own, device = self.hydrology, self.series.site, self.series.basin, self.forcing.device
        noise = torch.randn(self.basins, site["descriptors"].shape[1], generator=generator).to(device)[own]
        start = torch.randint(STARTS, (1 if shared else self.basins,), generator=generator).to(device)
        start, rows = start.expand(self.basins)[own], torch.arange(len(own), device=device)
        as_new = torch.rand(self.basins, generator=generator).to(device)[own] < self.new_share
        site, before = (
            site | hydrology.learned(site, own.masked_fill(as_new, -1), NOISE * noise),
            hydrology.wavelet.width,
        )
        steps = (self.starts[start, None] + torch.arange(-before, self.window, device=device)).clamp(min=0)
        weather = self.forcing[rows[:, None], steps]
        forcing = hydrology.modulated(site, weather)[:, None, before:]
        return site, steps[:, before:], weather[:, before:], forcing, self.states[rows, start]

    def flow_loss(self, flow: Tensor, observed: Tensor) -> Tensor:
        """Per basin and step: the terms of one minus the mean of the NSE of flow and of its square root."""
        root, known = (self.observed + 0.01).sqrt(), ~observed.isnan()
        spreads = [(x - x.nanmean(1, keepdim=True)).square().nanmean(1, keepdim=True) for x in (self.observed, root)]
        observed = observed.nan_to_num()
        errors = (flow - observed, (flow + 0.01).sqrt() - (observed + 0.01).sqrt())
        return (errors[0].square() / spreads[0] + errors[1].square() / spreads[1]) * known / 2


class FitFlow(_Windows):
    """With `left_out`, those basins validate; without, the end of the training period does."""

    name, weight_decay = "regional HBV", 0.05

    def __init__(
        self, hydrology: "Regional", series: Series, epochs: int, learning_rate: float, left_out: Tensor | None = None
    ) -> None:
        super().__init__(hydrology, series, series.steps(2 * YEAR if series.step_hours > 6 else YEAR / 4))
        self.epochs, self.steps_per_epoch, self.learning_rate = epochs, hydrology.steps_per_epoch, learning_rate
        self.patience = epochs
        step = torch.arange(self.observed.shape[1], device=self.observed.device)
        if left_out is None:
            self.validating = (step >= len(step) - HELD_OUT * (len(step) - self.first)).expand_as(self.observed)
        else:
            self.name, self.validating = "rehearsal", left_out[:, None].expand_as(self.observed)
            self.new_share = 1.0
        self.fitted = self.observed.masked_fill(self.validating, torch.nan)

    def loss(self, generator: torch.Generator) -> Tensor:
        site, steps, _, forcing, state = self.draw(generator, shared=False)
        flow = self.hydrology.model(forcing, site["parameters"][:, 0], state)[0].movedim(2, 0).mean(2).T
        return _tempered(self.flow_loss(flow / self.scale, self.fitted.gather(1, steps)).mean(1)).sum() / self.basins

    def validate(self) -> dict[str, Tensor]:
        flow, held = self.whole_run(), self.observed.where(self.validating, torch.nan)
        losses = ranks.gather(self.flow_loss(flow, held).sum(1) / (~held.isnan()).sum(1))
        misfit = (flow - self.observed).square().nanmean(1)
        variance = (self.observed - self.observed.nanmean(1, keepdim=True)).square().nanmean(1)
        return {"loss": _tempered(losses).nanmean(), "median_nse": ranks.gather(1 - misfit / variance).nanmedian()}


def _tempered(losses: Tensor) -> Tensor:
    """So that the few rivers that no parameters can fit do not lead the training."""
    return losses.log1p()


class FitTogether(_Windows):
    """The pinball loss, through the quantile networks and their wavelets, back into HBV's parameters."""

    name, new_share = "whole chain", 0.0

    def __init__(self, hydrology: "Regional", network: QRNN, series: Series, outlook: Outlook) -> None:
        self.history = network.history_steps(series.step_hours)
        super().__init__(hydrology, series, self.history + series.steps(YEAR))
        self.network, self.lead = network, outlook.lead
        self.epochs, self.steps_per_epoch = hydrology.joint_epochs, hydrology.steps_per_epoch
        self.learning_rate, self.patience = hydrology.learning_rate / 10, 3
        step = torch.arange(self.observed.shape[1], device=self.observed.device)
        self.days = series.days[-1] + (step - step[-1]).double() * (series.step_hours / 24)
        self.picks = max(4, 40_000 // (self.basins * len(self.lead)))  # issue times per basin and step
        network.wavelet.make_trainable()
        issues = torch.randperm(len(step) - self.first, generator=torch.Generator().manual_seed(0))[: 4 * self.picks]
        self.held_out = (issues.sort().values + self.first).to(step.device)
        with torch.no_grad():
            self.weights = lead_weights(self._whole_cases())

    def _cases(
        self, site: Sites, steps: Tensor, weather: Tensor, forcing: Tensor, state: Tensor, issue: Tensor
    ) -> Cases:
        hydrology, leads = self.hydrology, len(self.lead)
        simulation = hydrology.model.simulate(forcing, site["parameters"][:, 0], state)
        shares = hydrology.zone_weights(replace(self.series, site=site), held_out=False)
        flow, drivers, _ = hydrology.read(site, weather[:, None], simulation, state, shares)
        flow, drivers, observed = flow.transpose(1, 2), drivers.transpose(1, 2), site["observed"][:, steps]
        return Cases(
            over_leads(flow, issue, leads), observed, issue, self.lead, self.days[steps], self.series.step_hours,
            site["basin"], flow[..., 0], over_leads(observed, issue, leads), drivers[:, :, 0],
            over_leads(drivers, issue, leads),
        )  # fmt: skip

    def _whole_cases(self) -> Cases:
        hydrology, parts = self.hydrology, []
        site = self.series.site | hydrology.learned(self.series.site, self.series.basin) | self._own()
        steps = torch.arange(len(self.days), device=self.days.device)
        for some in self.series.pieces(hydrology.values_per_step()):
            part = {name: values[some] for name, values in site.items()}
            forcing = hydrology.modulated(part, self.forcing[some])[:, None]
            state = forcing.new_zeros(len(forcing), hydrology.zones, hydrology.model.state_size)
            parts.append(self._cases(part, steps, self.forcing[some], forcing, state, self.held_out))
        return Cases.joined(parts)

    def _own(self) -> Sites:
        return {"observed": self.observed, "basin": self.series.basin}

    def loss(self, generator: torch.Generator) -> Tensor:
        site, steps, weather, forcing, state = self.draw(generator, shared=True)
        span = self.window - self.history // 2 - len(self.lead)
        issue = (torch.randperm(span, generator=generator)[: self.picks].sort().values + self.history // 2).to(
            steps.device
        )
        cases = self._cases(site | self._own(), steps[0], weather, forcing, state, issue)
        assert cases.target is not None and cases.simulated is not None  # noqa: PT018
        network, inputs = self.network, self.network.inputs(cases)
        # Each issue time goes to one network, and counts if that network may learn from it.
        count, picks = network.networks, len(issue) // network.networks * network.networks
        allowed = folds.may_train(cases, network.edges, count)[:, :picks].unflatten(1, (-1, count))

        def by_network(values: Tensor) -> Tensor:
            return values[:, :picks].unflatten(1, (-1, count)).movedim(2, 0).flatten(1, 3)

        shape = cases.target.shape
        weight = by_network(self.weights[:, None].expand(shape))
        weight = weight * allowed.diagonal(dim1=0, dim2=2).T[:, None, :, None].expand(
            -1, shape[0], -1, shape[2]
        ).flatten(1)
        quantiles = network.network(by_network(inputs), by_network(cases.basin[:, None, None].expand(shape)))
        pinball = (network.losses(quantiles, by_network(cases.target)) * weight).sum() / (picks * shape[2])
        # The flow's own loss stays, so that HBV remains a model of the river and not just an input.
        fit = _tempered(self.flow_loss(cases.simulated, cases.observed).mean(1)).sum()
        return (pinball + 0.1 * fit) / self.basins

    def validate(self) -> dict[str, Tensor]:
        self.states, cases, network = None, self._whole_cases(), self.network
        assert cases.target is not None
        transformed = network.held_out_transformed(cases)
        loss = network.losses(transformed, cases.target) * self.weights[:, None]
        lead = torch.arange(len(self.lead), device=loss.device).expand_as(loss)
        return by_lead(loss, cases.target, network.to_flow(transformed), network.levels, lead, self.lead)
