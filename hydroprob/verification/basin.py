"""Verifying one basin, a few issue times at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from hydroprob import budgets, scores
from hydroprob.data.steps import DAY
from hydroprob.scores.bootstrap import choose_block, resample_counts, tail_probability
from hydroprob.verification import plan, spread
from hydroprob.verification.climatology import Seasons, sample_climatology
from hydroprob.verification.options import Options
from hydroprob.verification.pairing import Timeline
from hydroprob.verification.predictions import LEVELS, predict
from hydroprob.verification.result import COLUMNS, Basin, Example
from hydroprob.verification.sources import Source
from hydroprob.verification.subsets import Subsets
from hydroprob.verification.tally import Tally, Terms

CELLS, MOST_CELLS = 256, 2048


@dataclass(frozen=True)
class Setting:
    """What all basins share."""

    sources: dict[str, Source]
    timeline: Timeline
    seasons: Seasons
    options: Options
    detail_leads: list[int]
    seed: int

    @property
    def issue_days(self) -> float:
        """The usual time from one issue to the next."""
        return float(np.median(np.diff(self.timeline.issues) / DAY)) if len(self.timeline.issues) > 1 else 1.0

    @property
    def cell(self) -> int:
        """How many consecutive issue times the bootstrap never parts."""
        issues = len(self.timeline.issues)
        asked = int(self.options.block_days / self.issue_days) if self.options.block_days else issues
        return max(min(-(-issues // CELLS), asked), -(-issues // MOST_CELLS))

    def pieces(self, detailed: bool) -> Iterator[slice]:
        """Issue times in pieces of bounded size: whole cells, or parts of one."""
        issues, cell = len(self.timeline.issues), self.cell
        members = max(32, *(max(it.size, it.trace_count) for it in self.sources.values()))
        per_issue = max(len(self.timeline.leads) * members, detailed * len(self.detail_leads) * 400)
        size = max(1, budgets.SCORED_VALUES // per_issue)
        stride = max(1, size // cell) * cell
        for first in range(0, issues, stride):
            end = min(first + stride, issues)
            yield from (slice(start, min(start + size, end)) for start in range(first, end, size))


class BasinRun:
    """The basin at `place` in the record, with its `flow` and `simulated` flow as `Timeline.averaged` gives them."""

    def __init__(
        self,
        setting: Setting,
        place: int,
        flow: Tensor,
        simulated: Tensor | None,
        weather: tuple[np.ndarray, np.ndarray] | None,
        detailed: bool,
    ) -> None:
        timeline, options = setting.timeline, setting.options
        self.setting, self.place, self.flow, self.simulated, self.detailed = setting, place, flow, simulated, detailed
        self.subject, self.source = next(iter(setting.sources.items()))
        sample = flow.numpy()[timeline.verified & ~flow.isnan().numpy()]
        self.log_offset = max(float(sample.mean()) / 100, 1e-30)
        self.events = options.events(sample) if detailed else []
        self.subsets = Subsets(timeline, sample, options, weather)
        self.climatologies = {
            "climatology": sample_climatology(flow, timeline, self.events),
            "seasonal_climatology": setting.seasons.climatology(flow, self.events),
        }
        hours = timeline.lead_hours
        self.overview, self.detail, self.traces = (
            Tally(len(timeline.issues), setting.cell, leads)
            for leads in (hours, hours[setting.detail_leads], hours[-1:])
        )
        self.left_out = {name: np.zeros(len(hours), dtype=int) for name in ("observations", "forecasts", "members")}
        self.asked = np.zeros(len(hours), dtype=int)
        self.paired = np.zeros_like(timeline.verified)
        self.kept: dict[str, list[Tensor]] = {}  # observations and quantiles at the detailed leads

    def add(self, issues: slice) -> None:
        timeline = self.setting.timeline
        valid = timeline.issues[issues, None] + timeline.leads
        positions = torch.from_numpy(timeline.positions(valid))
        values = {name: source.read(self.place, issues) for name, source in self.setting.sources.items()}
        latest = self.flow[timeline.latest(timeline.issues[issues])]
        values["persistence"] = latest[:, None, None].expand(*positions.shape, 1)
        self._count(timeline.within(valid), positions, values[self.subject])
        if not self.detailed or len(self.setting.detail_leads) < len(timeline.leads):
            cases, masks = self._cases(positions, values, with_events=False)
            _run(plan.overview(cases), self.overview, issues.start, masks)
        if self.detailed:
            leads = self.setting.detail_leads
            cases, masks = self._cases(positions[:, leads], {it: v[:, leads] for it, v in values.items()}, True)
            _run(plan.detail(cases, self.events, self.setting.options), self.detail, issues.start, masks)
            for name, each in cases.predictions.items():
                if each.spread:
                    observed = cases.observed.where(cases.subject.known, torch.nan)
                    self.kept.setdefault(name, []).append(torch.cat([observed[..., None], each.spread.quantiles], -1))
        if self.source.traces is not None and len(timeline.leads) > 1:
            self._add_traces(issues, self.flow[positions], values)

    def _cases(self, positions: Tensor, values: Terms, with_events: bool) -> tuple[plan.Cases, Terms]:
        observed, events = self.flow[positions], self.events if with_events else []
        levels = {name: source.levels for name, source in self.setting.sources.items()}
        predictions = {name: predict(each, levels.get(name), observed, events) for name, each in values.items()}
        predictions |= {name: each.at(positions) for name, each in self.climatologies.items()}
        split = None
        if self.simulated is not None and "raw" in values:
            split = predict(values["raw"], levels["raw"], self.simulated[positions]).crps
        masks = self.subsets.masks(positions, observed, predictions[self.subject].mean)
        return plan.Cases(observed, predictions, split, self.log_offset), masks

    def _add_traces(self, issues: slice, observed: Tensor, values: Terms) -> None:
        traces = {
            name: values[name] if it.levels is None else it.read(self.place, issues, it.traces)
            for name, it in self.setting.sources.items()
            if it.traces is not None
        }
        gaps = np.diff(self.setting.timeline.leads) / DAY
        days = torch.tensor([self.setting.timeline.step_hours / 24 or gaps[0], *gaps], dtype=torch.float32)
        leads = self.setting.detail_leads if self.detailed else None
        tasks = plan.whole_traces(observed, {**traces, "persistence": values["persistence"]}, days, leads)
        _run(tasks, self.traces, issues.start, {"all": torch.ones(len(observed), 1, dtype=torch.bool)})

    def _count(self, asked: np.ndarray, positions: Tensor, values: Tensor) -> None:
        gaps, seen = np.isnan(values.numpy()).sum(-1), ~self.flow[positions].isnan().numpy()
        issued = gaps < values.shape[-1] if self.source.levels is None else gaps == 0
        self.asked += asked.sum(0)
        self.left_out["observations"] += (asked & ~seen).sum(0)
        self.left_out["forecasts"] += (seen & ~issued).sum(0)
        self.left_out["members"] += (gaps * (seen & issued)).sum(0)
        self.paired[positions.numpy()[seen & issued]] = True

    def finish(self, name: str) -> Basin | None:
        """The basin's result, or None if it has no pair."""
        if not self.paired.any():
            return None
        setting, options = self.setting, self.setting.options
        kept = {it: torch.cat(pieces) for it, pieces in self.kept.items()}
        for forecast, cases in kept.items():
            everything = {"all": torch.ones(cases.shape[:2], dtype=torch.bool)}
            self.detail.add(0, everything, forecast, spread.quantile_scores(cases[..., 0], cases[..., 1:]))
        cell_days, cells = setting.cell * setting.issue_days, self.overview.cells
        block = max(1.0, options.block_days / cell_days) if options.block_days else self._block()
        counts = resample_counts(cells, block, options.resamples, setting.seed)
        tail = tail_probability(options.confidence, cells, block)
        parts = [rows for tally in (self.overview, self.detail, self.traces) for rows in tally.rows(counts, tail)]
        parts += self._missing_rows()
        table = pd.DataFrame({"basin": name} | {it: np.concatenate([rows[it] for rows in parts]) for it in COLUMNS[1:]})
        if self.overview.entries and self.detailed:
            table = table.drop_duplicates(list(COLUMNS[:5]), ignore_index=True)
        left_out = {it: int(numbers.sum()) for it, numbers in self.left_out.items()}
        times = setting.timeline.time[self.paired[:-1]]
        return Basin(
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
        )

    def _block(self) -> float:
        """One block length serves all scores: that of the most persistent among error, CRPS and gains in CRPS."""
        tally = self.overview if self.overview.entries else self.detail
        wanted = [("volume", "crps"), ("volume", "error")]
        wanted += [(f"crpss:{reference}", "difference") for reference in ("persistence", "climatology")]
        series = [means[term].flatten() for it, term in wanted if (means := tally.means(self.subject, it, over=1))]
        return choose_block(torch.stack(series))

    def _missing_rows(self) -> Iterator[dict[str, np.ndarray]]:
        for what, numbers in self.left_out.items():
            some = numbers > 0
            labels = {"forecast": self.subject, "subset": "all", "score": f"missing_{what}"}
            yield {it: np.array([label], dtype=object).repeat(some.sum()) for it, label in labels.items()} | {
                "lead_hours": self.overview.lead_hours[some],
                "value": numbers[some],
                "lower": numbers[some] * np.nan,
                "upper": numbers[some] * np.nan,
                "count": self.asked[some],
            }

    def _diagrams(self, kept: Tensor | None) -> dict[str, np.ndarray]:
        wanted = {"ranks": ("ranks", "ranks"), "pit": ("pit", "below")}
        wanted |= {f"roc:{event.name}": (event.name, "roc") for event in self.events}
        found = {it: means[term] for it, (of, term) in wanted.items() if (means := self.detail.means(self.subject, of))}
        if kept is not None:
            lower = kept[..., 1].where(~kept[..., 0].isnan(), torch.nan)
            found["widths"] = scores.width_distribution(lower.T, kept[..., -1].T, LEVELS)
            found["rank_edges"] = spread.rank_edges(self.source.size, self.source.levels)
        return {it: values.numpy() for it, values in found.items()}

    def _example(self) -> Example:
        timeline, flow = self.setting.timeline, self.flow.numpy()
        peak = timeline.time[np.where(self.paired, flow, -np.inf).argmax()]
        reach = max(timeline.leads[-1], 30 * timeline.record_step)
        first, last = np.searchsorted(timeline.issues, [peak - 2 * reach, peak + reach])
        quantiles = []
        for piece in self.setting.pieces(False):
            if (start := max(piece.start, first)) < (stop := min(piece.stop, last)):
                values = self.source.read(self.place, slice(start, stop))
                each = predict(values, self.source.levels, values[..., 0])
                quantiles.append(each.spread.quantiles if each.spread else values.expand(-1, -1, len(LEVELS)))
        shown = np.flatnonzero((timeline.time >= peak - 1.5 * reach) & (timeline.time <= peak + reach))
        return Example(
            timeline.issues[first:last], torch.cat(quantiles).numpy(), timeline.time[shown], flow[shown], peak
        )


def _run(tasks: Iterator[plan.Task], tally: Tally, start: int, masks: Terms) -> None:
    for task in tasks:
        chosen = masks if task.subsets is None else {name: masks[name] for name in task.subsets}
        tally.add(start, chosen, task.forecast, task.measure, task.only)
