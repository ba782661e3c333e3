"""This module verifies one basin, a few issue times at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hydroprob import scores
from hydroprob.advice.thresholds import Threshold
from hydroprob.data.pairing import distribution_of
from hydroprob.data.steps import DAY
from hydroprob.scores.bootstrap import choose_block, resample_counts, tail_probability
from hydroprob.verification import plan, spread, volumes
from hydroprob.verification.climatology import sample_climatology
from hydroprob.verification.predictions import LEVELS, predict
from hydroprob.verification.result import COLUMNS, BasinResult, Example, Hydrographs
from hydroprob.verification.setting import VerificationSetting
from hydroprob.verification.stated_volumes import stated_volumes
from hydroprob.verification.subsets import Subsets
from hydroprob.verification.tally import Tally, Terms
from hydroprob.verification.warned import WarningLog


class BasinRun:
    """The verification of the basin at position `place`. `series` and `simulated` are like `Pairing.series`."""

    def __init__(
        self,
        setting: VerificationSetting,
        place: int,
        series: np.ndarray,
        simulated: np.ndarray | None,
        weather: tuple[np.ndarray, np.ndarray] | None,
        thresholds: Sequence[Threshold],
        detailed: bool,
    ) -> None:
        timeline, options = setting.timeline, setting.options
        self.setting, self.place, self.series, self.detailed = setting, place, series, detailed
        self.observed, self.simulated = setting.tensor(series), None if simulated is None else setting.tensor(simulated)
        self.subject, self.source = next(iter(setting.sources.items()))
        sample = series[timeline.verified & ~np.isnan(series)]
        self.log_offset = None if setting.target.signed else max(float(sample.mean()) / 100, 1e-30)
        self.events = options.events(sample) if detailed else []
        self.subsets = Subsets(timeline, sample, options, weather, thresholds, setting.device)
        self.warnings = WarningLog(thresholds)
        self.climatologies = {
            "climatology": sample_climatology(self.observed, timeline, self.events),
            "seasonal_climatology": setting.seasons.climatology(self.observed, self.events),
        }
        hours = timeline.lead_hours
        self.overview, self.detail, self.traces = map(self._tally, (hours, hours[setting.detail_leads], hours[-1:]))
        windows = options.volume_windows(self.source.pairing, detailed)
        self.volumes = {window: self._tally(hours[[window[1] - 1]]) for window in windows}
        self.left_out = {name: np.zeros(len(hours), dtype=int) for name in ("observations", "forecasts", "members")}
        self.asked = np.zeros(len(hours), dtype=int)
        self.paired = np.zeros_like(timeline.verified)
        self.kept: dict[str, list[Tensor]] = {}  # observations and quantiles at the detailed leads

    def _tally(self, lead_hours: np.ndarray) -> Tally:
        return Tally(len(self.setting.timeline.issues), self.setting.cell, lead_hours)

    def add(self, issues: slice) -> None:
        setting, timeline, leads = self.setting, self.setting.timeline, self.setting.detail_leads
        valid = timeline.issues[issues, None] + timeline.leads
        positions = setting.tensor(timeline.positions(valid))
        values = {name: source.read(self.place, issues) for name, source in setting.sources.items()}
        latest = setting.tensor(self.series[timeline.pairing.positions(timeline.issues[issues], exact=False)])
        values["persistence"] = latest[:, None, None].expand(*positions.shape, 1)
        self._count(valid, values[self.subject])
        if not self.detailed or len(leads) < len(timeline.leads):
            cases, masks = self._cases(positions, values, with_events=False)
            _run(plan.overview(cases), self.overview, issues.start, masks)
        if self.detailed:
            cases, masks = self._cases(positions[:, leads], {it: v[:, leads] for it, v in values.items()}, True)
            _run(plan.detail(cases, self.events, setting.options), self.detail, issues.start, masks)
            paired = cases.observed.where(cases.subject.known, torch.nan)
            for name, each in cases.predictions.items():
                if each.spread or each is cases.subject:
                    self.kept.setdefault(name, []).append(torch.cat([paired[..., None], each.quantiles], -1))
        forecast = distribution_of(values[self.subject][:, leads], self.source.levels, setting.target)
        self.warnings.add(valid[:, leads], self.observed[positions[:, leads]], forecast)
        if self.source.trace_count and (len(timeline.leads) > 1 or self.volumes):
            self._add_traces(issues, valid, self.observed[positions], values)

    def _cases(self, positions: Tensor, values: Terms, with_events: bool) -> tuple[plan.ScoredCases, Terms]:
        observed, events, target = self.observed[positions], self.events if with_events else [], self.setting.target
        levels = {name: source.levels for name, source in self.setting.sources.items()}
        predictions = {name: predict(each, levels.get(name), observed, target, events) for name, each in values.items()}
        predictions |= {name: each.at(positions) for name, each in self.climatologies.items()}
        split = None
        if self.simulated is not None and "raw" in values:
            split = predict(values["raw"], levels["raw"], self.simulated[positions], target).crps
        masks = self.subsets.masks(positions, observed, predictions[self.subject])
        return plan.ScoredCases(observed, predictions, split, self.log_offset, target), masks

    def _add_traces(self, issues: slice, valid: np.ndarray, observed: Tensor, values: Terms) -> None:
        setting, timeline = self.setting, self.setting.timeline
        traces = {
            name: values[name] if it.levels is None else it.read(self.place, issues, traces=True)
            for name, it in setting.sources.items()
            if it.trace_count
        }
        traces["persistence"] = values["persistence"]
        gaps = np.diff(timeline.leads) / DAY
        days = observed.new_tensor([(timeline.step_hours or timeline.pairing.spacing) / 24, *gaps])
        everything = {"all": observed.new_ones(len(observed), 1, dtype=torch.bool)}
        if len(timeline.leads) > 1:
            leads = setting.detail_leads if self.detailed else None
            tasks = plan.whole_traces(observed, traces, None if setting.target.signed else days, leads)
            _run(tasks, self.traces, issues.start, everything)
        if self.volumes:
            other_years = volumes.same_dates_in_other_years(timeline, valid)
            traces["seasonal_climatology"] = setting.tensor(self.series[other_years])
        for window, tally in self.volumes.items():
            _run(
                volumes.window_volumes(observed, traces, days, window, setting.target), tally, issues.start, everything
            )

    def _count(self, valid: np.ndarray, values: Tensor) -> None:
        asked, positions = self.setting.timeline.within(valid), self.setting.timeline.positions(valid)
        gaps, seen = np.isnan(values.cpu().numpy()).sum(-1), ~np.isnan(self.series[positions])
        issued = gaps < values.shape[-1] if self.source.levels is None else gaps == 0
        self.asked += asked.sum(0)
        self.left_out["observations"] += (asked & ~seen).sum(0)
        self.left_out["forecasts"] += (seen & ~issued).sum(0)
        self.left_out["members"] += (gaps * (seen & issued)).sum(0)
        self.paired[positions[seen & issued]] = True

    def finish(self, name: str, with_hydrographs: bool) -> BasinResult | None:
        """The basin's result, or None if it has no pair."""
        if not self.paired.any():
            return None
        setting, options = self.setting, self.setting.options
        kept = {it: torch.cat(pieces) for it, pieces in self.kept.items()}
        own = kept.get(self.subject) if self.source.size > 1 else kept.pop(self.subject, None)
        for forecast, cases in kept.items():
            everything = {"all": cases.new_ones(cases.shape[:2], dtype=torch.bool)}
            self.detail.add(0, everything, forecast, spread.quantile_scores(cases[..., 0], cases[..., 1:]))
        cell_days, cells = setting.cell * setting.issue_days, self.overview.cells
        block = max(1.0, options.block_days / cell_days) if options.block_days else self._block()
        counts = resample_counts(cells, block, options.resamples, setting.seed).to(setting.device)
        tail = tail_probability(options.confidence, cells, block)
        tallies = (self.overview, self.detail, self.traces, *self.volumes.values(), *self._stated_volumes())
        parts = [*(rows for tally in tallies for rows in tally.rows(counts, tail)), *self._counted_rows()]
        table = pd.DataFrame({"basin": name} | {it: np.concatenate([rows[it] for rows in parts]) for it in COLUMNS[1:]})
        if self.detailed and (self.overview.entries or setting.target.signed):
            table = table.drop_duplicates(list(COLUMNS[:5]), ignore_index=True)
        left_out = {it: int(numbers.sum()) for it, numbers in self.left_out.items()}
        times = setting.timeline.time[self.paired[:-1]]
        return BasinResult(
            table,
            times[0],
            times[-1],
            int(self.asked.sum()) - left_out["observations"] - left_out["forecasts"],
            left_out,
            block * cell_days,
            (self.subsets.low, self.subsets.high),
            self.events,
            self._diagrams(kept.get(self.subject)),
            self._example() if self.detailed else None,
            self.warnings.thresholds,
            self._hydrographs(own) if with_hydrographs and own is not None else None,
        )

    def _stated_volumes(self) -> Iterator[Tally]:
        for hours, tasks in stated_volumes(self.setting, self.place, self.series):
            tally = self._tally(np.array([hours]))
            _run(iter(tasks), tally, 0, {"all": torch.ones_like(tasks[0].measure.known)})
            yield tally

    def _block(self) -> float:
        """Choose one block length for all scores, from the most autocorrelated of error, CRPS and CRPS differences."""
        tally = self.overview if self.overview.entries else self.detail
        wanted = [("volume", "crps"), ("volume", "error")]
        wanted += [(f"crpss:{reference}", "difference") for reference in ("persistence", "climatology")]
        series = [means[term].flatten() for it, term in wanted if (means := tally.means(self.subject, it, over=1))]
        return choose_block(torch.stack(series))

    def _counted_rows(self) -> Iterator[dict[str, np.ndarray]]:
        """Yield the counts of missing cases and of events, which have no confidence interval."""

        def rows(score: str, hours: np.ndarray, values: np.ndarray, cases: np.ndarray) -> dict[str, np.ndarray]:
            labels = {"forecast": self.subject, "subset": "all", "score": score}
            columns = {it: np.array([label], dtype=object).repeat(len(hours)) for it, label in labels.items()}
            unknown = np.full(len(hours), np.nan)
            return columns | {"lead_hours": hours, "value": values, "lower": unknown, "upper": unknown, "count": cases}

        for what, numbers in self.left_out.items():
            some = numbers > 0
            yield rows(f"missing_{what}", self.overview.lead_hours[some], numbers[some], self.asked[some])
        for score, numbers, cases in self.warnings.counts():
            some = cases > 0
            yield rows(score, self.detail.lead_hours[some], numbers[some], cases[some])

    def _diagrams(self, kept: Tensor | None) -> dict[str, np.ndarray]:
        wanted = {"ranks": ("ranks", "ranks"), "pit": ("pit", "below")}
        wanted |= {f"roc:{event.name}": (event.name, "roc") for event in self.events}
        found = {it: means[term] for it, (of, term) in wanted.items() if (means := self.detail.means(self.subject, of))}
        if kept is not None:
            lower = kept[..., 1].where(~kept[..., 0].isnan(), torch.nan)
            found["widths"] = scores.width_distribution(lower.T, kept[..., -1].T, LEVELS)
            found["rank_edges"] = spread.rank_edges(self.source.size, self.source.levels)
        return {it: values.cpu().numpy() for it, values in found.items()}

    def _hydrographs(self, kept: Tensor) -> Hydrographs:
        timeline = self.setting.timeline
        first, last = np.flatnonzero(timeline.verified)[[0, -1]]
        shown = slice(first, last + 1, timeline.pairing.steps_averaged)
        return Hydrographs(timeline.issues, kept[..., 1:].cpu().numpy(), timeline.time[shown], self.series[shown])

    def _example(self) -> Example:
        timeline = self.setting.timeline
        peak = timeline.time[np.where(self.paired, self.series, -np.inf).argmax()]
        reach = max(timeline.leads[-1], 30 * timeline.record_step)
        first, last = np.searchsorted(timeline.issues, [peak - 2 * reach, peak + reach])
        quantiles = []
        for piece in self.setting.pieces(False):
            if (start := max(piece.start, first)) < (stop := min(piece.stop, last)):
                values = self.source.read(self.place, slice(start, stop))
                quantiles.append(predict(values, self.source.levels, values[..., 0], self.setting.target).quantiles)
        shown = np.flatnonzero((timeline.time >= peak - 1.5 * reach) & (timeline.time <= peak + reach))
        found = torch.cat(quantiles).cpu().numpy()
        return Example(timeline.issues[first:last], found, timeline.time[shown], self.series[shown], peak)


def _run(tasks: Iterator[plan.Assignment], tally: Tally, start: int, masks: Terms) -> None:
    for task in tasks:
        names = masks if task.subsets is None else task.subsets
        if chosen := {name: masks[name] for name in names if name in masks}:
            tally.add(start, chosen, task.forecast, task.measure, task.only)
