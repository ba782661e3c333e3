"""Calibration as forecasts come due, by river, lead and side.

Whenever an observation falls outside the 90 % interval that was issued for it, that side is stretched a little, and
whenever it does not, it shrinks by a nineteenth of that (after Gibbs and Candès 2021). Floods and a silent gauge each
have a further stretch of their own. The whole forecast also shifts toward the side on which the last weeks'
observations fell, which follows a bias that drifts. A forecast teaches only once its last lead is `SETTLING_DAYS` old,
by when late observations have come and false ones have been corrected.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.postprocess.recalibration import INTERVAL, stretched, tally

SETTLING_DAYS = 5
FEWEST_FORECASTS = 10  # must have taught before any is stretched; at steps under a day, as many days of them
MISSES = 0.05  # the share that should fall out on each side
CONDITIONS = ("always", "flood", "silent gauge")
# The gain per day starts at GAIN / (days of doubt), and falls as 1 / days to LEAST_GAIN. From the development years.
GAIN, LEAST_GAIN = 7.0, 0.015
HEAD_START_DAYS, UNCALIBRATED_HEAD_START_DAYS = 250.0, 80.0  # what the training's calibration is worth
# Floods are few, so each must teach much. They start wider, since HBV was fitted to those that training calibrated on.
FLOOD_HEAD_START_DAYS, FLOOD_START = 30.0, (0.15, 0.05)
LIMITS = (-1.0, 1.6)  # of the logarithm of the stretch
# One long flood brings weeks of misses before the first of them has any effect, so floods may add no more than this.
MOST_IN_FLOODS = 0.5
DRIFT_GAIN, DRIFT_DAYS = 0.01, 50.0  # in normal scores a day, and how soon a shift is forgotten
LONGEST_DAYS = 3.0  # a forecast stands for the time since the one before, up to this
_BY_BASIN_AND_ISSUE = ("interval", "conditions", "log_stretch")
_BY_ISSUE = ("issue_day", "valid_day", "weight")


@dataclass(frozen=True)
class Ledger:
    """What has been learned from the forecasts of one kind of weather, and the forecasts that have yet to teach.

    A slot is a lead rounded up to whole steps. Flows are in multiples of the mean flow, and days count from 1970.
    """

    learned: Float[Tensor, "basin slot condition side"]
    days_seen: Float[Tensor, "basin slot condition"]
    drift: Float[Tensor, "basin slot"]  # the shift, on the last issue day of `span`
    tally: Float[Tensor, "basin slot 3"]  # forecasts that came due, those inside their interval, the median's errors
    span: Float[Tensor, " 2"]  # the first and last issue day of those
    issue_day: Float[Tensor, " issue"]
    valid_day: Float[Tensor, "issue slot"]
    weight: Float[Tensor, " issue"]  # in days
    interval: Float[Tensor, "basin issue slot 3"]  # its ends and the median, as issued
    conditions: Float[Tensor, "basin issue slot condition"]
    log_stretch: Float[Tensor, "basin issue slot side"]

    @classmethod
    def empty(cls, basins: int, slots: int, calibrated: bool, device: torch.device) -> Self:
        def zeros(*shape: int, dtype: torch.dtype = torch.float64) -> Tensor:
            return torch.zeros(shape, dtype=dtype, device=device)

        head_start, conditions = HEAD_START_DAYS if calibrated else UNCALIBRATED_HEAD_START_DAYS, len(CONDITIONS)
        learned, days_seen = zeros(basins, slots, conditions, 2), zeros(basins, slots, conditions) + head_start
        learned[:, :, CONDITIONS.index("flood")] = learned.new_tensor(FLOOD_START) * calibrated
        days_seen[:, :, CONDITIONS.index("flood")] = FLOOD_HEAD_START_DAYS
        return cls(
            learned, days_seen, zeros(basins, slots),
            zeros(basins, slots, 3), zeros(2) + torch.nan, zeros(0), zeros(0, slots), zeros(0),
            *(zeros(basins, 0, slots, size, dtype=torch.float32) for size in (3, conditions, 2)),
        )  # fmt: skip

    def tensors(self) -> dict[str, Tensor]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def of_basins(self, basins: slice | list[int]) -> Self:
        return replace(self, **{name: getattr(self, name)[basins] for name in self._by_basin()})

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The ledgers of different basins with the same issue times."""
        whole = {name: torch.cat([getattr(part, name) for part in parts]) for name in cls._by_basin()}
        return replace(parts[0], **whole)

    @staticmethod
    def _by_basin() -> tuple[str, ...]:
        return ("learned", "days_seen", "drift", "tally", *_BY_BASIN_AND_ISSUE)

    def delay(self, step_hours: float) -> float:
        """The days from a forecast's issue to its teaching."""
        return self.learned.shape[1] * step_hours / 24 + SETTLING_DAYS

    def slots(self, lead: Tensor) -> Tensor:
        return ((lead - 1e-3).ceil().long() - 1).clamp(0, self.learned.shape[1] - 1)

    def knows_no_later_than(self, day: float, step_hours: float) -> bool:
        """Whether all that it has learned for good could have been learned by `day`."""
        return not self.span[1] > day - self.delay(step_hours) + 1e-6

    def issue(
        self,
        quantiles: Tensor,
        conditions: Tensor,
        issue_day: Tensor,
        lead: Tensor,
        series: RecordTensors,
        spare: float,
    ) -> tuple[Tensor, Self]:
        """Stretch `quantiles[basin, issue, lead, level]`, and enter them. `conditions` has the same first dimensions.

        Forecasts stay in the ledger for `spare` days after they have taught, so that earlier days can be issued again.
        """
        ledger, delay, parts = self, self.delay(series.step_hours), []
        slot = self.slots(lead)
        # Within one delay, no forecast depends on another.
        sizes = ((issue_day - issue_day[0]) // (delay - 0.01)).unique_consecutive(return_counts=True)[1].tolist()
        for values, given, day in zip(
            quantiles.split(sizes, 1), conditions.split(sizes, 1), issue_day.split(sizes), strict=True
        ):
            totals = ledger._running_totals(series)
            taught = torch.searchsorted(ledger.issue_day, day - delay + 1e-6)
            learned, _, drift, counted = (each[:, taught][:, :, slot].to(given) for each in totals)
            enough = counted[..., :1] * min(1, series.step_hours / 24) >= FEWEST_FORECASTS
            log_stretch = (learned * given[..., None]).sum(-2) * enough
            age = day - delay - torch.cat([ledger.span[1:], ledger.issue_day])[taught]
            shift = drift * enough[..., 0] * (-age / DRIFT_DAYS).exp().nan_to_num().to(given)[:, None]
            parts.append(stretched(values, log_stretch.clamp(*LIMITS), shift))
            valid = day[:, None] + lead.double() * (series.step_hours / 24)
            ledger = ledger._settled(totals, float(day[-1]) - delay - spare)
            ledger = ledger._entered(day, valid, slot, series, parts[-1][..., INTERVAL], given, log_stretch)
        return torch.cat(parts, dim=1), ledger

    def track_record(self, series: RecordTensors, day: float) -> tuple[Tensor, float]:
        """The tally of all forecasts whose valid time has come by `day`, and the day of the first."""
        due = self._observed(series).where(self.valid_day <= day + 1e-6, torch.nan)
        return self.tally + tally(self.interval, due).sum(1), float(self.span[0].fmin(self.issue_day[:1].sum()))

    def _observed(self, series: RecordTensors) -> Tensor:
        """[basin, issue, slot]. There is none where a valid time falls between the record's stamps."""
        position = ((self.valid_day - series.days[0]) * (24 / series.step_hours)).nan_to_num(-1)
        step = position.round().long()
        usable = ((position - step).abs() < 1e-3) & (step >= 0) & (step < len(series.time))
        observed = series.observed[:, step.clamp(0, len(series.time) - 1)] / series.stats.scale[:, None, None]
        return observed.where(usable & self.interval[..., 1].isfinite(), torch.nan)

    def _running_totals(self, series: RecordTensors) -> tuple[Tensor, ...]:
        """`learned`, `days_seen`, `drift` and `tally` [basin, issue + 1, ...], before any entry and after each."""

        def running(start: Tensor, steps: Tensor) -> Tensor:
            return torch.cat([start[:, None], steps], dim=1).cumsum(1)

        observed, (lower, median, upper) = self._observed(series), self.interval.unbind(-1)
        excess = torch.stack([observed < lower, observed > upper], -1).double() - MISSES
        # A side teaches nothing if stretching cannot move it, as in a dry river or at the limits.
        has_width = torch.stack([median - lower, upper - median], -1) > 1e-6
        movable = has_width & torch.where(excess > 0, self.log_stretch < LIMITS[1], self.log_stretch > LIMITS[0])
        days = self.conditions * (observed.isfinite() * self.weight[:, None])[..., None]
        days_seen = running(self.days_seen, days)
        gain = (GAIN / days_seen[:, 1:]).clamp(min=LEAST_GAIN)
        learned = running(self.learned, (gain * days)[..., None] * (excess * movable)[..., None, :])
        in_floods = learned[..., CONDITIONS.index("flood"), :]
        in_floods -= (in_floods - MOST_IN_FLOODS).relu().cummax(1).values

        pushes = DRIFT_GAIN * (observed - median).sign().nan_to_num() * has_width.all(-1) * self.weight[:, None]
        day = torch.cat([self.span[1:], self.issue_day])
        kept = ((day - day[-1]) / DRIFT_DAYS).nan_to_num().clamp(min=-600).exp()[:, None]
        drift = running(self.drift * kept[0], pushes * kept[1:]) / kept
        return learned, days_seen, drift, running(self.tally, tally(self.interval, observed).double())

    def _kept(self, issues: Tensor | slice) -> dict[str, Tensor]:
        kept = {name: getattr(self, name)[issues] for name in _BY_ISSUE}
        return kept | {name: getattr(self, name)[:, issues] for name in _BY_BASIN_AND_ISSUE}

    def _settled(self, totals: tuple[Tensor, ...], until: float) -> Self:
        """With the entries up to the day `until` taken into the totals."""
        if not (count := int((self.issue_day <= until).sum())):
            return self
        learned, days_seen, drift, counted = (each[:, count] for each in totals)
        span = torch.stack([self.span[0].fmin(self.issue_day[0]), self.issue_day[count - 1]])
        kept = self._kept(slice(count, None))
        return replace(self, learned=learned, days_seen=days_seen, drift=drift, tally=counted, span=span, **kept)

    def _entered(self, day: Tensor, valid: Tensor, slot: Tensor, series: RecordTensors, *issued: Tensor) -> Self:
        """With new entries, which replace those of the same issue times."""

        def slotted(values: Tensor, dim: int, missing: float) -> Tensor:
            shape = (*values.shape[:dim], self.learned.shape[1], *values.shape[dim + 1 :])
            return values.new_full(shape, missing).index_copy(dim, slot, values)

        before = torch.cat([self.span[1:], self.issue_day[self.issue_day < day[0]]])[-1:]
        before = before.where(before.isfinite(), day[:1] - series.step_hours / 24)
        new = {"issue_day": day, "valid_day": slotted(valid, 1, torch.nan)}
        new["weight"] = day.diff(prepend=before).clamp(max=LONGEST_DAYS)
        for name, values, missing in zip(_BY_BASIN_AND_ISSUE, issued, (torch.nan, 0, 0), strict=True):
            new[name] = slotted(values, 2, missing)
        older, later = self._kept(self.issue_day < day[0]), self._kept(self.issue_day > day[-1])
        joined = {name: torch.cat([older[name], new[name], later[name]], int(name not in _BY_ISSUE)) for name in new}
        return replace(self, **joined)
