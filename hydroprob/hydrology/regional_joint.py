"""Training end to end: the pinball loss, through the quantile networks and their wavelets, into HBV's parameters."""

import torch
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.forcing.base import LeadForcing, over_leads
from hydroprob.hydrology.drivers import read_run
from hydroprob.hydrology.regional_networks import NetworkHBV
from hydroprob.hydrology.regional_tasks import OnWindows, TrainingWindow
from hydroprob.postprocess.base import Cases
from hydroprob.postprocess.qrnn import QRNN, folds
from hydroprob.postprocess.qrnn.task import by_lead, lead_weights

CASES_PER_STEP = 15_000
ISSUES_PER_WINDOW = 120  # the steps among which a window's issue times are drawn
FLOW_WEIGHT = 0.1  # HBV's own fit stays in the loss, so that it remains a model of the river and not just an input


class FitTogether(OnWindows):
    name, new_share, patience = "whole chain", 0.0, 3

    def __init__(self, hydrology: NetworkHBV, network: QRNN, series: RecordTensors, lead_forcing: LeadForcing) -> None:
        self.history = network.history_steps(series.step_hours) // 2
        super().__init__(hydrology, series, self.history + ISSUES_PER_WINDOW + len(lead_forcing.lead), self.history)
        self.network, self.lead = network, lead_forcing.lead
        self.epochs, self.steps_per_epoch = hydrology.joint_epochs, hydrology.steps_per_epoch
        self.learning_rate = hydrology.learning_rate / 20
        step = torch.arange(self.observed.shape[1], device=self.observed.device)
        self.days = series.days[-1] + (step - step[-1]).double() * (series.step_hours / 24)
        self.zone_weights = hydrology.zone_weights(series, len(step)).expand(-1, len(step))
        most = ISSUES_PER_WINDOW // network.networks
        self.picks = max(1, min(most, CASES_PER_STEP // (self.basins * len(self.lead) * network.networks)))
        network.wavelet.make_trainable()
        issues = torch.randperm(len(step) - self.first, generator=torch.Generator().manual_seed(0))
        self.held_out = (issues[: 12 * self.picks * network.networks].sort().values + self.first).to(step.device)
        with torch.no_grad():
            self.weights = lead_weights(self._whole_cases())

    def _cases(self, window: TrainingWindow, basins: slice, issue: Tensor) -> tuple[Cases, Tensor]:
        """The cases of the window's steps `issue`, and each group's flow."""
        (stats, (steps, *_), weather, forcing, state), leads = window, len(self.lead)
        simulation = self.hydrology.model.simulate(forcing, stats.parameters[:, 0], state)
        flow, drivers, _ = read_run(
            self.hydrology.model, stats, weather[:, None], simulation, state, self.zone_weights[:, steps]
        )
        flow, drivers, observed = flow.transpose(1, 2), drivers.transpose(1, 2), self.observed[basins, steps]
        cases = Cases(
            raw=over_leads(flow, issue, leads),
            observed=observed,
            issue=issue,
            lead=self.lead,
            days=self.days[steps],
            step_hours=self.series.step_hours,
            basin=self.series.basin[basins],
            simulated=flow[..., 0],
            target=over_leads(observed, issue, leads),
            past=drivers[:, :, 0],
            future=over_leads(drivers, issue, leads),
        )
        return cases, self.by_fold(simulation.flow)

    def _whole_cases(self) -> Cases:
        hydrology, parts = self.hydrology, []
        stats = self.series.stats | hydrology.learned(self.series.stats, self.series.basin)
        steps = torch.arange(len(self.days), device=self.days.device)[None]
        for some in self.series.pieces(hydrology.values_per_step()):
            part, weather = stats.of_basins(some), self.forcing[some]
            empty = weather.new_zeros(len(weather), 1, hydrology.model.state_size)
            window = TrainingWindow(part, steps, weather, hydrology.modulated(part, weather)[:, None], empty)
            parts.append(self._cases(window, some, self.held_out)[0])
        return Cases.joined(parts)

    def loss(self, generator: torch.Generator) -> Tensor:
        window, network, count = self.draw(generator, together=True), self.network, self.network.networks
        issue = torch.randperm(ISSUES_PER_WINDOW, generator=generator)[: self.picks * count].sort().values
        cases, flow = self._cases(window, slice(None), (issue + self.history).to(self.days.device))
        assert cases.target is not None

        def dealt(values: Tensor) -> Tensor:
            """[basin, issue, lead, ...] to [network, case, ...]: the networks take the issue times in turn."""
            values = values.expand(*cases.raw.shape[:3], *values.shape[3:])
            return values.unflatten(1, (-1, count)).movedim(2, 0).flatten(1, 3)

        turn = torch.arange(len(issue), device=flow.device)
        allowed = folds.may_train(cases, network.edges, count)[turn % count, turn]
        quantiles = network.network(dealt(network.inputs(cases)), dealt(cases.basin[:, None, None]))
        pinball = network.losses(quantiles, dealt(cases.target)) * dealt(self.weights[:, None] * allowed[:, None])
        fit = self.flow_loss(flow, cases.observed, window.steps)
        return (pinball.sum() / cases.target[0].numel() + FLOW_WEIGHT * fit) / self.basins

    def validate(self) -> dict[str, Tensor]:
        self.states, cases, network = None, self._whole_cases(), self.network
        assert cases.target is not None
        transformed = network.held_out_transformed(cases)
        loss = network.losses(transformed, cases.target) * self.weights[:, None]
        lead = torch.arange(len(self.lead), device=loss.device).expand_as(loss)
        return by_lead(loss, cases.target, network.to_flow(transformed), network.levels, lead, self.lead)
