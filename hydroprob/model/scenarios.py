"""This module runs the chain for each scenario of the uncertain inputs, and mixes the forecasts.

A scenario is one combination of alternatives. Different inputs combine freely, so a stuck gauge and missing rain give
every pair of their alternatives. The same input at linked gauges takes the same alternative, as one storm or flood wave
reaches them all. A basin's weights come from its own `Doubt`s and from those of the gauges that it reads, so the
uncertainty passes downstream.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.data.tensors import RECOVERY_DAYS
from hydroprob.distributions import Mixture, Quantiles
from hydroprob.hydrology.base import Hydrology, Run
from hydroprob.model import doubts as subjects
from hydroprob.model.batch import ChainInputs, ForecastBatch
from hydroprob.model.doubts import Alternative, Doubt
from hydroprob.postprocess.base import LEVELS

MISFIT = 0.3  # The usual error in the logarithm of a simulated change of flow.
RAW_FACTOR, IS_STEADY = "raw_factor", "is_steady"  # What a scenario adds to `ChainInputs.by_basin`.


@dataclass(frozen=True)
class Scenario:
    """Holds the index of one alternative for each uncertain input, and the prior weight of that combination."""

    choice: Mapping[str, int]
    weight: np.ndarray  # [basin, issue]

    def alternative(self, doubt: Doubt) -> Alternative:
        """Return the alternative of `doubt` that this scenario assumes."""
        return doubt.alternatives[0 if doubt.is_certain else self.choice[doubt.subject]]


@dataclass(frozen=True)
class ScenarioMixer:
    """Replaces the forecasts that depend on an uncertain input by the mixture over its scenarios."""

    forecast: Callable[[ChainInputs], Iterator[ForecastBatch]]  # the stages before the mixing, on all rows at once
    hydrology: Hydrology
    history_steps: int
    sources: Mapping[str, set[str]]  # for each basin: itself, and every gauge on which its forecast depends
    networks: list[list[int]]  # the rows of each river network
    input_names: list[str]
    most_rows: int  # that are forecast at once

    def mix(self, batch: ForecastBatch) -> ForecastBatch:
        """Return the batch with mixed quantiles at every basin and issue time that an uncertain input affects."""
        if not batch.inputs.doubts:
            return batch
        quantiles = batch.quantiles.clone()
        for issues, doubts in self._episodes(batch.inputs):
            uncertain = {doubt.basin for doubt in doubts}
            reached = {basin for basin in batch.basins if self.sources[basin] & uncertain}
            needed = set().union(*(self.sources[basin] for basin in reached))
            rows = [row for row, basin in enumerate(batch.basins) if basin in needed]
            inputs = replace(batch.inputs, doubts=doubts, online_state=None).of_basins(rows).of_issues(issues)
            mixed = self._mixture(inputs)
            changed = [at for at, basin in enumerate(inputs.series.ids) if basin in reached]
            quantiles[[rows[at] for at in changed], issues] = mixed[changed]
        return batch.with_quantiles(quantiles.where(batch.quantiles.isfinite(), torch.nan))

    def _episodes(self, inputs: ChainInputs) -> list[tuple[slice, list[Doubt]]]:
        """Return the spans of issue times in which a river network's `Doubt`s do not change, each with its `Doubt`s.

        Networks share an episode where they have the same issue times and the same subjects in doubt.
        """
        issue = inputs.lead_forcing.issue.cpu().numpy()
        network_of = {inputs.series.ids[row]: number for number, rows in enumerate(self.networks) for row in rows}
        spans: dict[int, list[tuple[int, int, Doubt]]] = {}
        for doubt in inputs.doubts:
            first, stop = np.searchsorted(issue, [doubt.first, doubt.stop]).tolist()
            if stop > first:
                spans.setdefault(network_of[doubt.basin], []).append((first, stop, doubt))
        episodes: dict[tuple, list[Doubt]] = {}
        for own in spans.values():
            edges = sorted({edge for first, stop, _ in own for edge in (first, stop)})
            for begin, end in itertools.pairwise(edges):
                if active := [doubt for first, stop, doubt in own if first <= begin < stop]:
                    open_subjects = frozenset(doubt.subject for doubt in active if not doubt.is_certain)
                    episodes.setdefault((begin, end, open_subjects), []).extend(active)
        return [(slice(begin, end), doubts) for (begin, end, _), doubts in episodes.items()]

    def _mixture(self, inputs: ChainInputs) -> Float[Tensor, "basin issue lead level"]:
        """Return the mixed forecasts of one episode. The model runs only over the part of the record that they read."""
        earliest = min(int(inputs.lead_forcing.issue[0]), *(doubt.since for doubt in inputs.doubts))
        inputs = inputs.since(earliest - self.history_steps - inputs.series.steps(RECOVERY_DAYS), self.hydrology)[0]
        scenarios, basins = self._scenarios(inputs), len(inputs.series.ids)
        size = max(1, self.most_rows // basins)
        forecasts, fits = [], []
        for some in (scenarios[at : at + size] for at in range(0, len(scenarios), size)):
            parts = []
            for batch in self.forecast(self._apply(inputs, some)):
                parts.append(batch.quantiles)
            forecasts.append(torch.cat(parts, dim=1).unflatten(0, (-1, basins)))
            fits.append(self._fit_to_gauges(inputs, batch.run))
        by_scenario = torch.cat(forecasts)
        if len(scenarios) == 1:
            return by_scenario[0]
        weights = _posterior(scenarios, torch.cat(fits))
        return Mixture(Quantiles(by_scenario.movedim(0, 3), LEVELS), weights.movedim(0, 2)[:, :, None]).quantile(LEVELS)

    def _scenarios(self, inputs: ChainInputs) -> list[Scenario]:
        """Return every combination of alternatives that has a weight above zero at some basin."""
        issue, ids = inputs.lead_forcing.issue.cpu().numpy(), inputs.series.ids
        by_subject: dict[str, dict[str, np.ndarray]] = {}
        for doubt in (each for each in inputs.doubts if not each.is_certain):
            by_subject.setdefault(doubt.subject, {})[doubt.basin] = doubt.weights(issue)
        priors = {}
        for subject, by_basin in sorted(by_subject.items()):
            prior = np.zeros((len(ids), *next(iter(by_basin.values())).shape))
            for row, basin in enumerate(ids):
                if reaching := [by_basin[each] for each in sorted(self.sources[basin]) if each in by_basin]:
                    prior[row] = np.mean(reaching, axis=0)
                else:
                    prior[row, 0] = 1  # All alternatives give this basin the same forecast.
            priors[subject] = prior
        scenarios = []
        for positions in itertools.product(*(range(prior.shape[1]) for prior in priors.values())):
            weight = np.ones((len(ids), len(issue)))
            for prior, position in zip(priors.values(), positions, strict=True):
                weight = weight * prior[:, position]
            if weight.any():
                scenarios.append(Scenario(dict(zip(priors, positions, strict=True)), weight))
        return scenarios

    def _apply(self, inputs: ChainInputs, scenarios: list[Scenario]) -> ChainInputs:
        """Return the inputs of all basins in the first scenario, then those in the second, and so on."""
        ids = inputs.series.ids
        copies = replace(inputs, doubts=()).of_basins(list(range(len(ids))) * len(scenarios))
        series = copies.series
        if series.forcing is not None and series.forcing_ahead is None:
            series = replace(series, forcing_ahead=series.forcing.clone())
        rows = len(series.ids)
        added = {RAW_FACTOR: torch.ones(rows), IS_STEADY: torch.zeros(rows, dtype=torch.bool)}
        # Each of the many small edits would wait for a GPU, so they are made on the host.
        copies = _with_editable_on("cpu", replace(copies, series=series, by_basin={**copies.by_basin, **added}))
        row_of = {basin: row for row, basin in enumerate(ids)}
        for number, scenario in enumerate(scenarios):
            # A change of unit comes first, so that it does not multiply the amounts that replace unknown rain.
            for doubt in sorted(inputs.doubts, key=lambda doubt: doubt.subject != subjects.RAIN_UNIT):
                self._edit(copies, number * len(ids) + row_of[doubt.basin], doubt, scenario.alternative(doubt))
            # A steady flow at one gauge is also steady at the gauges downstream.
            steady = {doubt.basin for doubt in inputs.doubts if scenario.alternative(doubt).is_steady}
            added[IS_STEADY][[number * len(ids) + row_of[each] for each in ids if self.sources[each] & steady]] = True
        return _with_editable_on(series.basin.device, copies)

    def _edit(self, inputs: ChainInputs, row: int, doubt: Doubt, alternative: Alternative) -> None:
        """Put the alternative into one row of the inputs, in place."""
        series, since = inputs.series, max(doubt.since, 0)
        if doubt.subject == subjects.RAW_FORECAST:
            inputs.by_basin[RAW_FACTOR][row] = alternative.factor
            if series.simulated is not None and inputs.lead_forcing.kind == "observed":
                series.simulated[row] *= alternative.factor
                inputs.by_basin[RAW_FACTOR][row] = 1  # The raw forecast is the simulation itself.
            return
        if doubt.subject == subjects.FLOW:
            edited = series.observed[row]
        elif doubt.subject in (subjects.RAIN, subjects.RAIN_UNIT):
            assert series.forcing is not None
            assert series.forcing_ahead is not None
            edited = series.forcing[row, :, 0]
            edited[since:] *= alternative.factor
            series.forcing_ahead[row, since:, 0] *= alternative.factor
        else:
            assert inputs.further is not None
            edited = inputs.further[row, list(map(subjects.further_input, self.input_names)).index(doubt.subject)]
        if alternative.values is not None:
            values = alternative.values[since - doubt.since :][: len(edited) - since]
            steps, replacement = slice(since, since + len(values)), edited.new_tensor(values)
            if doubt.subject == subjects.RAIN and series.forcing_ahead is not None:
                # With observed weather, a gap that reaches into the leads is unknown there too.
                ahead = series.forcing_ahead[row, steps, 0]
                ahead.copy_(replacement.where(ahead == edited[steps], ahead))
            edited[steps] = replacement

    def _fit_to_gauges(self, inputs: ChainInputs, run: Run) -> Float[Tensor, "scenario basin issue"]:
        """Return the log-likelihood of each scenario's rain, summed over a basin's sources with uncertain rain."""
        ids, issue = inputs.series.ids, inputs.lead_forcing.issue
        fit = run.series.observed.new_zeros(len(run.series.ids) // len(ids), len(ids), len(issue))
        since = {doubt.basin: max(doubt.since, 0) for doubt in inputs.doubts if doubt.subject == subjects.RAIN}
        by_step = {step: _log_likelihood(run, step)[:, issue - step].view_as(fit) for step in set(since.values())}
        row_of = {basin: row for row, basin in enumerate(ids)}
        for row, basin in enumerate(ids):
            for source in sorted(self.sources[basin] & since.keys()):
                fit[:, row] += by_step[since[source]][:, row_of[source]]
        return fit


def _with_editable_on(device: torch.device | str, inputs: ChainInputs) -> ChainInputs:
    """Return the inputs with every tensor that an alternative may change moved to `device`."""
    names = ("observed", "simulated", "forcing", "forcing_ahead")
    moved = {name: values.to(device) for name in names if (values := getattr(inputs.series, name)) is not None}
    by_basin = {**inputs.by_basin, **{name: inputs.by_basin[name].to(device) for name in (RAW_FACTOR, IS_STEADY)}}
    further = None if inputs.further is None else inputs.further.to(device)
    return replace(inputs, series=replace(inputs.series, **moved), by_basin=by_basin, further=further)


def _posterior(scenarios: list[Scenario], fit: Tensor) -> Float[Tensor, "scenario basin issue"]:
    """Return the scenarios' weights, updated by how well their rain explains the observed flow.

    Weight moves only among scenarios that differ in nothing but the rain. The others have different readings of the
    gauge, so their likelihoods cannot be compared.
    """
    prior = fit.new_tensor(np.stack([scenario.weight for scenario in scenarios]))
    groups: dict[tuple, list[int]] = {}
    for number, scenario in enumerate(scenarios):
        others = tuple(position for subject, position in scenario.choice.items() if subject != subjects.RAIN)
        groups.setdefault(others, []).append(number)
    weights = torch.empty_like(prior)
    for group in groups.values():
        weights[group] = (fit[group] + prior[group].log()).softmax(0).nan_to_num() * prior[group].sum(0)
    return weights


def _log_likelihood(run: Run, first: int) -> Float[Tensor, "basin time"]:
    """Return the log-likelihood of the observed change in flow from before the step `first` to each step from it on.

    The errors follow Student's t with 3 degrees of freedom.
    """
    assert run.simulated is not None
    series, trickle = run.series, 0.05 * run.series.stats.scale[:, None]
    errors = ((series.observed + trickle) / (run.simulated + trickle)).log()
    before = errors[:, max(0, first - series.steps(2)) : first].nanmean(1, keepdim=True)
    # A reading that repeats the last may be from a stuck gauge, and is no evidence that it has been dry.
    repeats = series.observed.diff(prepend=torch.full_like(trickle, torch.nan)) == 0
    errors = errors.masked_fill(repeats & (series.observed > trickle) & (series.step_hours >= 24), torch.nan)
    misfit = (errors[:, first:] - before) / MISFIT
    steps = misfit.isfinite().cumsum(1).clamp(min=1)
    mean = (-2 * (misfit.square() / 3).log1p()).nan_to_num().cumsum(1) / steps
    return mean * (steps * series.step_hours / 24).sqrt()  # The errors of neighbouring steps are strongly correlated.
