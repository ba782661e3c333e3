"""This module adjusts the spread for each river, lead and side as earlier forecasts are verified.

When an observation falls outside the 90 % interval that was issued for it, that side is stretched a little. Otherwise
the side shrinks by a nineteenth of that amount (after Gibbs and Candès 2021). Floods have their own stretch, which
replaces the ordinary one, and missing observations add a further stretch. Forecasts of ordinary flow also shift toward
the side on which the last weeks' observations fell, so that they follow a drifting bias.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from hydroprob.data.tensors import RecordTensors
from hydroprob.model.recalibration import INTERVAL, stretched, tally

MISSES = 0.05  # The share of observations that should fall outside the interval on each side.
CONDITIONS = ("ordinary", "flood", "missing flow")
_ORDINARY, _FLOOD = CONDITIONS.index("ordinary"), CONDITIONS.index("flood")
_LEARNED = ("learned", "days_seen", "drift", "tally")
_BY_BASIN_AND_ISSUE = ("interval", "conditions", "log_stretch")
_BY_ISSUE = ("issue_day", "valid_day", "weight")


@dataclass(frozen=True)
class OnlineSettings:
    """Holds the method's constants. They were chosen on the development years, and each checkpoint stores its own."""

    # A forecast is verified once its last lead is this old. By then late flows have come, and false ones are corrected.
    settling_days: float = 5.0
    # So many must be verified before any is stretched; at steps under a day, so many days of them.
    fewest_forecasts: float = 10.0
    gain: float = 7.0  # The gain per day is this divided by the days seen, so it falls with time,
    least_gain: float = 0.015  # but not below this.
    head_start_days: float = 250.0  # the training's calibration counts as so many days seen
    uncalibrated_head_start_days: float = 80.0  # the same for a kind of weather that the training did not have
    flood_head_start_days: float = 30.0  # Floods are few, so each must count for much.
    # Floods start wider, below and above, since HBV was fitted to those that the training calibrated on.
    flood_start_below: float = 0.15
    flood_start_above: float = 0.05
    least_log_stretch: float = -1.0
    most_log_stretch: float = 1.6
    # One wet spell brings weeks of misses, which take years of floods to undo. So this caps the log stretch in floods.
    most_in_floods: float = 0.15
    # At daily steps the cap is higher by this, which held more floods and cost no skill in the development years.
    more_in_daily_floods: float = 0.15
    drift_gain: float = 0.005  # in normal scores a day
    drift_days: float = 50.0  # the time constant with which a shift decays
    # In floods the ordinary stretch is reduced to this share, since their errors are of another kind.
    ordinary_share_in_floods: float = 0.0
    flood_power: float = 1.0  # A forecast's weight as a flood is its `flood_share` to this power.
    longest_days: float = 3.0  # A forecast's weight is the time since the previous one, up to this.


class _RunningTotals(NamedTuple):
    """Holds the coefficients [basin, forecast + 1, ...] before any pending forecast is verified, and after each."""

    learned: Tensor
    days_seen: Tensor
    drift: Tensor
    tally: Tensor


@dataclass(frozen=True)
class OnlineState:
    """Holds the online calibration for one kind of weather: its coefficients, and the forecasts not yet verified.

    A slot is a lead, rounded up to whole steps. Flows are in multiples of the mean flow, and days count from 1970.
    """

    learned: Float[Tensor, "basin slot condition side"]  # the logarithm of each stretch
    days_seen: Float[Tensor, "basin slot condition"]
    drift: Float[Tensor, "basin slot"]  # the shift, on the last issue day of `span`
    tally: Float[Tensor, "basin slot 3"]  # verified forecasts, those inside their interval, the median's summed error
    span: Float[Tensor, " 2"]  # the first and last issue day of the verified forecasts
    issue_day: Float[Tensor, " issue"]
    valid_day: Float[Tensor, "issue slot"]
    weight: Float[Tensor, " issue"]  # in days
    interval: Float[Tensor, "basin issue slot 3"]  # its ends and the median, as issued
    conditions: Float[Tensor, "basin issue slot condition"]
    log_stretch: Float[Tensor, "basin issue slot side"]
    settings: OnlineSettings = field(default_factory=OnlineSettings)

    @classmethod
    def empty(
        cls, basins: int, slots: int, is_calibrated: bool, device: torch.device, settings: OnlineSettings
    ) -> Self:
        """Return the state before any forecast. `is_calibrated` says whether the training had this kind of weather."""

        def zeros(*shape: int, dtype: torch.dtype = torch.float64) -> Tensor:
            return torch.zeros(shape, dtype=dtype, device=device)

        learned = zeros(basins, slots, len(CONDITIONS), 2)
        if is_calibrated:
            learned[:, :, _FLOOD] = learned.new_tensor([settings.flood_start_below, settings.flood_start_above])
        days_seen = zeros(basins, slots, len(CONDITIONS))
        days_seen += settings.head_start_days if is_calibrated else settings.uncalibrated_head_start_days
        days_seen[:, :, _FLOOD] = settings.flood_head_start_days
        return cls(
            learned=learned,
            days_seen=days_seen,
            drift=zeros(basins, slots),
            tally=zeros(basins, slots, 3),
            span=zeros(2) + torch.nan,
            issue_day=zeros(0),
            valid_day=zeros(0, slots),
            weight=zeros(0),
            interval=zeros(basins, 0, slots, 3, dtype=torch.float32),
            conditions=zeros(basins, 0, slots, len(CONDITIONS), dtype=torch.float32),
            log_stretch=zeros(basins, 0, slots, 2, dtype=torch.float32),
            settings=settings,
        )

    def _with(self, **tensors: Any) -> Self:
        return replace(self, **tensors)

    def tensors(self) -> dict[str, Tensor]:
        """Return the tensors that a state file stores, by name."""
        return {name: getattr(self, name) for name in (*_LEARNED, "span", *_BY_ISSUE, *_BY_BASIN_AND_ISSUE)}

    def of_basins(self, rows: slice | list[int]) -> Self:
        """Return the state of the basins in `rows`."""
        return self._with(**{name: getattr(self, name)[rows] for name in (*_LEARNED, *_BY_BASIN_AND_ISSUE)})

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        """Join the states of different basins. Each must have the issue times of the first, or none at all."""
        aligned = [part if len(part.issue_day) else part._with_issue_times_of(parts[0]) for part in parts]
        names = (*_LEARNED, *_BY_BASIN_AND_ISSUE)
        return parts[0]._with(**{name: torch.cat([getattr(part, name) for part in aligned]) for name in names})

    def _with_issue_times_of(self, other: Self) -> Self:
        """Return the state on the issue times of `other`. A time that is new to this state gets no forecast."""
        position = (other.issue_day[:, None] == torch.nn.functional.pad(self.issue_day, (1, 0), value=-1e9)).int()
        entries = {}
        for name, missing in zip(_BY_BASIN_AND_ISSUE, (torch.nan, 0, 0), strict=True):
            padded = torch.nn.functional.pad(getattr(self, name), (0, 0, 0, 0, 1, 0), value=missing)
            entries[name] = padded[:, position.argmax(1)]
        return self._with(**entries, **{name: getattr(other, name) for name in _BY_ISSUE})

    def keep_forecasts_of(self, earlier: Self, basins: Bool[Tensor, " basin"]) -> Self:
        """Return the state with the pending forecasts of `earlier` for the `basins` that were not part of this run."""
        aligned, is_kept = earlier._with_issue_times_of(self), basins[:, None, None, None]
        return self._with(**{
            name: torch.where(is_kept, getattr(aligned, name), getattr(self, name)) for name in _BY_BASIN_AND_ISSUE
        })  # fmt: skip

    def delay(self, step_hours: float) -> float:
        """Return the days from a forecast's issue to its verification."""
        return self.learned.shape[1] * step_hours / 24 + self.settings.settling_days

    def slots(self, lead: Tensor) -> Tensor:
        """Return the slot of each lead, given in time steps."""
        return ((lead - 1e-3).ceil().long() - 1).clamp(0, self.learned.shape[1] - 1)

    def knows_no_later_than(self, day: float, step_hours: float) -> bool:
        """Return whether all forecasts behind the coefficients could have been verified by `day`."""
        return not self.span[1] > day - self.delay(step_hours) + 1e-6

    def calibrate(
        self,
        quantiles: Float[Tensor, "basin issue lead level"],
        conditions: Float[Tensor, "basin issue lead condition"],
        issue_day: Float[Tensor, " issue"],
        lead: Float[Tensor, " lead"],
        series: RecordTensors,
        replay_days: float,
    ) -> tuple[Tensor, Self]:
        """Return the calibrated quantiles, and a new state in which these forecasts await verification.

        Forecasts are kept for `replay_days` after their verification, so that earlier days can be issued again.
        """
        state, settings, delay, slot = self, self.settings, self.delay(series.step_hours), self.slots(lead)
        # Within one delay no forecast depends on another, so those are calibrated together.
        sizes = ((issue_day - issue_day[0]) // (delay - 0.01)).unique_consecutive(return_counts=True)[1].tolist()
        parts = []
        for values, given, day in zip(
            quantiles.split(sizes, 1), conditions.split(sizes, 1), issue_day.split(sizes), strict=True
        ):
            totals = state._running_totals(series)
            verified = torch.searchsorted(state.issue_day, day - delay + 1e-6)
            learned, _, drift, counts = (each[:, verified][:, :, slot].to(given) for each in totals)
            has_enough = counts[..., :1] * min(1, series.step_hours / 24) >= settings.fewest_forecasts
            log_stretch = (learned * given[..., None]).sum(-2) * has_enough
            age = day - delay - torch.cat([state.span[1:], state.issue_day])[verified]
            shift = drift * has_enough[..., 0] * (-age / settings.drift_days).exp().nan_to_num().to(given)[:, None]
            shift = shift * given[..., _ORDINARY]
            limited = log_stretch.clamp(settings.least_log_stretch, settings.most_log_stretch)
            parts.append(stretched(values, limited, shift))
            valid_day = day[:, None] + lead.double() * (series.step_hours / 24)
            state = state._settle(totals, float(day[-1]) - delay - replay_days)
            state = state._enter(day, valid_day, slot, series, parts[-1][..., INTERVAL], given, log_stretch)
        return torch.cat(parts, dim=1), state

    def track_record(self, series: RecordTensors, day: float) -> tuple[Tensor, float]:
        """Return the tally [basin, slot, 3] of the forecasts that can be verified by `day`, and the first issue day."""
        observed = self._observed(series).where(self.valid_day <= day + 1e-6, torch.nan)
        return self.tally + tally(self.interval, observed).sum(1), float(self.span[0].fmin(self.issue_day[:1].sum()))

    def _observed(self, series: RecordTensors) -> Float[Tensor, "basin issue slot"]:
        """Return the flow at each pending forecast's valid time; NaN if that lies between the record's time stamps."""
        position = ((self.valid_day - series.days[0]) * (24 / series.step_hours)).nan_to_num(-1)
        step = position.round().long()
        is_usable = ((position - step).abs() < 1e-3) & (step >= 0) & (step < len(series.time))
        observed = series.observed[:, step.clamp(0, len(series.time) - 1)] / series.stats.scale[:, None, None]
        return observed.where(is_usable & self.interval[..., 1].isfinite(), torch.nan)

    def _running_totals(self, series: RecordTensors) -> _RunningTotals:
        def accumulate(start: Tensor, changes: Tensor) -> Tensor:
            return torch.cat([start[:, None], changes], dim=1).cumsum(1)

        settings, observed = self.settings, self._observed(series)
        lower, median, upper = self.interval.unbind(-1)
        excess_misses = torch.stack([observed < lower, observed > upper], -1).double() - MISSES
        # A side is not updated if stretching cannot move it, as in a dry river or at the limits.
        has_width = torch.stack([median - lower, upper - median], -1) > 1e-6
        can_widen, can_narrow = (
            self.log_stretch < settings.most_log_stretch,
            self.log_stretch > settings.least_log_stretch,
        )
        is_movable = has_width & torch.where(excess_misses > 0, can_widen, can_narrow)
        days = self.conditions * (observed.isfinite() * self.weight[:, None])[..., None]
        days_seen = accumulate(self.days_seen, days)
        gain = (settings.gain / days_seen[:, 1:]).clamp(min=settings.least_gain)
        learned = accumulate(self.learned, (gain * days)[..., None] * (excess_misses * is_movable)[..., None, :])
        most_in_floods = settings.most_in_floods + settings.more_in_daily_floods * (series.step_hours >= 24)
        learned[..., _FLOOD, :] -= (learned[..., _FLOOD, :] - most_in_floods).relu().cummax(1).values

        pushes = (
            settings.drift_gain * (observed - median).sign().nan_to_num() * has_width.all(-1) * self.weight[:, None]
        )
        pushes = pushes * self.conditions[..., _ORDINARY]
        day = torch.cat([self.span[1:], self.issue_day])
        remembered = ((day - day[-1]) / settings.drift_days).nan_to_num().clamp(min=-600).exp()[:, None]
        drift = accumulate(self.drift * remembered[0], pushes * remembered[1:]) / remembered
        return _RunningTotals(
            learned, days_seen, drift, accumulate(self.tally, tally(self.interval, observed).double())
        )

    def _entries(self, issues: Tensor | slice) -> dict[str, Tensor]:
        by_issue = {name: getattr(self, name)[issues] for name in _BY_ISSUE}
        return by_issue | {name: getattr(self, name)[:, issues] for name in _BY_BASIN_AND_ISSUE}

    def _settle(self, totals: _RunningTotals, until: float) -> Self:
        """Take the forecasts that were issued up to the day `until` into the coefficients, and drop them."""
        if not (count := int((self.issue_day <= until).sum())):
            return self
        settled = {name: values[:, count] for name, values in totals._asdict().items()}
        span = torch.stack([self.span[0].fmin(self.issue_day[0]), self.issue_day[count - 1]])
        return self._with(span=span, **settled, **self._entries(slice(count, None)))

    def _enter(self, day: Tensor, valid_day: Tensor, slot: Tensor, series: RecordTensors, *issued: Tensor) -> Self:
        """Add forecasts with their interval, conditions and stretch. They replace those of the same issue times."""

        def by_slot(values: Tensor, dim: int, missing: float) -> Tensor:
            shape = (*values.shape[:dim], self.learned.shape[1], *values.shape[dim + 1 :])
            return values.new_full(shape, missing).index_copy(dim, slot, values)

        previous = torch.cat([self.span[1:], self.issue_day[self.issue_day < day[0]]])[-1:]
        previous = previous.where(previous.isfinite(), day[:1] - series.step_hours / 24)
        new = {"issue_day": day, "valid_day": by_slot(valid_day, 1, torch.nan)}
        new["weight"] = day.diff(prepend=previous).clamp(max=self.settings.longest_days)
        for name, values, missing in zip(_BY_BASIN_AND_ISSUE, issued, (torch.nan, 0, 0), strict=True):
            new[name] = by_slot(values, 2, missing)
        older, later = self._entries(self.issue_day < day[0]), self._entries(self.issue_day > day[-1])
        whole = {name: torch.cat([older[name], new[name], later[name]], int(name not in _BY_ISSUE)) for name in new}
        return self._with(**whole)
