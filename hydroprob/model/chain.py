"""This module defines the chain: a hydrological model, and the stages that calibrate its raw forecasts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, cast

import torch
from torch import nn

from hydroprob import budgets
from hydroprob.data.tensors import RECOVERY_DAYS, RecordTensors
from hydroprob.hydrology.base import Hydrology
from hydroprob.method import Method, build
from hydroprob.model.batch import ChainInputs, ForecastBatch, without_gauge
from hydroprob.model.links import Links
from hydroprob.model.scenarios import RAW_FACTOR, ScenarioMixer
from hydroprob.model.stage import HeldOutData, Stage
from hydroprob.model.stages.extrapolation import Extrapolation
from hydroprob.model.stages.online import OnlineCalibration
from hydroprob.model.stages.postprocessing import PostProcessing
from hydroprob.model.stages.spread import SpreadCalibration
from hydroprob.model.stages.steady_flow import SteadyFlow
from hydroprob.model.stages.traces import Traces
from hydroprob.model.stages.upstream import UpstreamCorrection
from hydroprob.postprocess.base import PostProcessor

AFTER_MIXING = ("online", "traces")  # These stages see the mixture. All others run once for each scenario.


class Chain(Method):
    """Runs the hydrological model and then each stage in turn, both in training and in forecasting.

    `config` has the keys of conf/train.yaml, as resolved by the training plan.
    """

    def __init__(self, config: dict[str, Any], step_hours: float) -> None:
        super().__init__()
        self.step_hours = step_hours
        self.hydrology = build(config["hydrology"], Hydrology)
        self.hydrology.setup(step_hours, config)
        self.start_stages(config, build(config["postprocessor"], PostProcessor))

    def start_stages(self, config: dict[str, Any], postprocessor: PostProcessor) -> None:
        """Build the stages around `postprocessor`. Any stages that were fitted before are discarded."""
        spread = SpreadCalibration(config["calibrate"])
        upstream = UpstreamCorrection(
            Links(self.step_hours, **config["links"]) if config.get("links") else None, spread
        )
        stages: dict[str, Stage] = {
            "postprocessing": PostProcessing(postprocessor, config["combine"], config["calibrate"]),
            "spread": spread,
            "extrapolation": Extrapolation(widens=config["calibrate"] is not False),
            "steady_flow": SteadyFlow(),
            "upstream": upstream,
            **{f"added_{at}": build(each, Stage) for at, each in enumerate(config.get("stages") or ())},
            "online": OnlineCalibration(spread, is_default=config["calibrate"] is not False),
            "traces": Traces(spread, upstream),
        }
        self.stages = nn.ModuleDict(stages)

    @property
    def postprocessor(self) -> PostProcessor:
        return cast(PostProcessing, self.stages["postprocessing"]).method

    @property
    def spread(self) -> SpreadCalibration:
        return cast(SpreadCalibration, self.stages["spread"])

    @property
    def upstream(self) -> UpstreamCorrection:
        return cast(UpstreamCorrection, self.stages["upstream"])

    @property
    def online(self) -> OnlineCalibration:
        return cast(OnlineCalibration, self.stages["online"])

    @property
    def links(self) -> Links | None:
        return self.upstream.links

    @property
    def device(self) -> torch.device:
        return self.spread.error_loadings.device

    def history_steps(self) -> int:
        """Return how many time steps, up to and including the issue time, a forecast reads."""
        parts: list[Any] = [self.hydrology, *self.stages.values()]
        return max(part.history_steps(self.step_hours) for part in parts)

    def fit(self, data: HeldOutData, status: Callable[[str], AbstractContextManager] = nullcontext) -> RecordTensors:
        """Fit each stage on the held-out output of the stages before it.

        Returns the series, with the basin statistics that the stages have added.
        """
        for name, stage in self.stages.items():
            # The post-processor shows its own progress.
            with nullcontext() if name == "postprocessing" else status(f"Preparing the stage {name}"):
                learned = cast(Stage, stage).fit(replace(data, earlier_stages=partial(self.forward, before=name)))
            series = data.inputs.series.with_stats(dict(learned or {}))
            data = replace(data, inputs=replace(data.inputs, series=series))
        return data.inputs.series

    def forward(self, inputs: ChainInputs, before: str | None = None) -> Iterator[ForecastBatch]:
        """Yield the forecasts in batches that limit the memory use. With `before`, stop before that stage.

        The batches of one group of basins come in the order of their issue times.
        """
        names = list(self.stages)
        names = names[: names.index(before)] if before else names
        stages = {name: cast(Stage, self.stages[name]) for name in names}
        per_scenario = [stage for name, stage in stages.items() if name not in AFTER_MIXING]
        after_mixing = [stage for name, stage in stages.items() if name in AFTER_MIXING]
        for stage in stages.values():
            inputs = stage._prepare(inputs)
        links = self.links if "upstream" in stages else None
        for rows in self._groups_of_basins(inputs.series, links):
            group = inputs.of_basins(rows)
            mixer = self._mixer(group, per_scenario, links)
            online_state = group.online_state
            for offset, block in self._blocks_of_time(group):
                for batch in self._batches(block, per_scenario, with_notes=True):
                    batch = mixer.mix(replace(batch, inputs=replace(batch.inputs, online_state=online_state)))
                    batch = _run_stages(batch, after_mixing, with_notes=True)
                    online_state = batch.inputs.online_state
                    yield replace(
                        batch, rows=rows, issues=slice(batch.issues.start + offset, batch.issues.stop + offset)
                    )

    def _batches(self, inputs: ChainInputs, stages: Sequence[Stage], with_notes: bool) -> Iterator[ForecastBatch]:
        """Run the hydrology once for all rows, and then the stages on a few issue times at a time."""
        hydrology, lead_forcing = inputs.hydrology or self.hydrology, inputs.lead_forcing
        run = hydrology.run(inputs.series, inputs.start, inputs.holds_out_hydrology)
        per_issue = len(inputs.series.ids) * len(lead_forcing.lead) * lead_forcing.members * hydrology.members
        size, history = max(1, budgets.on(self.device, budgets.MEMBER_CASES) // per_issue), self.history_steps()
        for first in range(0, len(lead_forcing.issue), size):
            issues = slice(first, min(first + size, len(lead_forcing.issue)))
            some = inputs.of_issues(issues)
            cases = hydrology.cases(run, some.lead_forcing).cropped(history)
            if RAW_FACTOR in inputs.by_basin:
                cases = replace(cases, raw=cases.raw * inputs.by_basin[RAW_FACTOR][:, None, None, None])
            if inputs.ignores_gauge:
                cases = without_gauge(cases)
            yield _run_stages(ForecastBatch(some, run, cases, issues=issues), stages, with_notes)

    def _mixer(self, inputs: ChainInputs, stages: Sequence[Stage], links: Links | None) -> ScenarioMixer:
        ids, lead_forcing = inputs.series.ids, inputs.lead_forcing
        per_row = len(lead_forcing.lead) * lead_forcing.members * self.hydrology.members
        most_cases = budgets.on(self.device, budgets.MEMBER_CASES)
        most_rows = min(most_cases // per_row, self._most_basins(2 * self.history_steps()))
        return ScenarioMixer(
            forecast=partial(self._batches, stages=stages, with_notes=False),
            hydrology=self.hydrology,
            history_steps=self.history_steps(),
            sources=links.sources(ids) if links and inputs.doubts else {basin: {basin} for basin in ids},
            networks=_networks(ids, links),
            input_names=list(links.inputs) if links else [],
            most_rows=most_rows,
        )

    def _most_basins(self, steps: int) -> int:
        return max(1, budgets.on(self.device, budgets.RECORD_VALUES) // (self.hydrology.values_per_step() * steps))

    def _groups_of_basins(self, series: RecordTensors, links: Links | None) -> list[list[int]]:
        """Return groups of rows to forecast together. A river network is never split, as gauges read those upstream."""
        most = self._most_basins(len(series.time))
        groups: list[list[int]] = [[]]
        for network in _networks(series.ids, links):
            if groups[-1] and len(groups[-1]) + len(network) > most:
                groups.append([])
            groups[-1] += network
        return groups

    def _blocks_of_time(self, inputs: ChainInputs) -> Iterator[tuple[int, ChainInputs]]:
        """Yield the position of each block's first issue time, and its inputs. Only large networks need several."""
        series, issue = inputs.series, inputs.lead_forcing.issue
        if len(series.ids) <= 2 * self._most_basins(len(series.time)):
            yield 0, inputs
            return
        # The online calibration reads the flow back to its oldest forecast that is not yet verified.
        verified = 2 * inputs.lead_forcing.steps_ahead + series.steps(inputs.replay_days)
        memory = self.history_steps() + verified + series.steps(RECOVERY_DAYS)
        length = max(memory, self._most_basins(len(series.ids)) - memory)
        first = 0
        for size in ((issue - issue[0]) // length).unique_consecutive(return_counts=True)[1].tolist():
            block = inputs.of_issues(slice(first, first + size))
            keeps_record = first == 0 and len(issue) == 1
            yield first, block if keeps_record else block.since(int(issue[first]) - memory, self.hydrology)[0]
            first += size


def _run_stages(batch: ForecastBatch, stages: Sequence[Stage], with_notes: bool) -> ForecastBatch:
    for stage in stages:
        if stage._applies_to(batch):
            batch = stage(batch)
            if with_notes:
                batch = replace(batch, notes=(*batch.notes, *stage.notes(batch)))
    return batch


def _networks(ids: list[str], links: Links | None) -> list[list[int]]:
    """Return, for each outlet, the rows of the basins that drain to it."""
    networks: dict[str, list[int]] = {}
    for row, basin in enumerate(ids):
        networks.setdefault(links.outlet(basin) if links else basin, []).append(row)
    return list(networks.values())
