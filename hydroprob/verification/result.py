"""What a verification found."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hydroprob.advice.thresholds import Threshold
from hydroprob.data.pairing import spans_distribution
from hydroprob.errors import InputError
from hydroprob.verification.options import Event, VerificationOptions

COLUMNS = ("basin", "forecast", "lead_hours", "subset", "score", "value", "lower", "upper", "count")


@dataclass(frozen=True)
class Example:
    """The subject's quantiles around the largest verified flow: [issue, lead, level], with the observed flow."""

    issues: np.ndarray
    quantiles: np.ndarray
    time: np.ndarray
    observed: np.ndarray
    peak: np.datetime64


@dataclass(frozen=True)
class Hydrographs:
    """All of the subject's quantiles [issue, detailed lead, level], with what was observed."""

    issues: np.ndarray
    quantiles: np.ndarray
    time: np.ndarray
    observed: np.ndarray


@dataclass(frozen=True)
class BasinResult:
    """One basin's scores and, if it is verified in detail, what its diagrams need."""

    table: pd.DataFrame
    first: np.datetime64
    last: np.datetime64
    pairs: int
    left_out: dict[str, int]
    block_days: float
    flow_classes: tuple[float, float]
    events: Sequence[Event] = ()
    diagrams: dict[str, np.ndarray] = field(default_factory=dict)  # the subject's; one row per detailed lead
    example: Example | None = None
    thresholds: Sequence[Threshold] = ()  # those of its warnings
    hydrographs: Hydrographs | None = None  # of the few basins that the report shows


@dataclass(frozen=True)
class Verification:
    """What `verify` found: scores of `target`, in `units`, by basin, forecast, lead and subset.

    The first of `forecasts` is the subject. `lead_hours[lead]` are all leads; `detail_hours` got every measure.
    """

    forecasts: tuple[str, ...]
    units: str
    lead_hours: np.ndarray
    detail_hours: np.ndarray
    step_hours: float
    members: int  # of the subject, or its quantiles
    levels: tuple[float, ...] | None
    weather: str | None  # what drove the subject, if its file says so
    options: VerificationOptions
    all_basins: tuple[str, ...]
    basins: dict[str, BasinResult]  # those with any pair
    sides: str  # the forecasts' and the observations' times, for errors
    target: str = "discharge"
    threshold_years: str = ""  # the period that gave the warning thresholds which were not stated
    volume_units: str = ""  # of the volumes that the subject states; those of its traces are in `units` times days
    notes: tuple[str, ...] = ()  # the cautions that came with the subject, and those about its scores

    @property
    def subject(self) -> str:
        """The name of the forecast that was verified."""
        return self.forecasts[0]

    @property
    def detailed(self) -> list[str]:
        """The ids of the basins that got every measure."""
        return [name for name, basin in self.basins.items() if basin.example is not None]

    @property
    def has_crps(self) -> bool:
        """Whether the subject's members or quantiles are enough for a CRPS that compares with others."""
        return self.levels is None or self.levels == (0.5,) or spans_distribution(self.levels)

    @property
    def has_intervals(self) -> bool:
        """Whether the subject gives its 90 % interval, and that need not be extrapolated."""
        return self.members > 1 and (self.levels is None or (self.levels[0] <= 0.05 and self.levels[-1] >= 0.95))

    @cached_property
    def table(self) -> pd.DataFrame:
        """As scores.csv: a row per basin, forecast, lead (h), subset and score. Errors are in `units`."""
        tables = [basin.table for basin in self.basins.values()]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(COLUMNS))

    @cached_property
    def _rows(self) -> dict[object, np.ndarray]:
        return {score: np.asarray(rows) for score, rows in self.table.groupby("score", sort=False).indices.items()}

    def select(
        self, score: str, *, forecast: str | None = None, subset: str = "all", basin: str | None = None
    ) -> pd.DataFrame:
        """The rows of one score, by default of the subject and for all basins."""
        rows = self.table.iloc[self._rows.get(score, np.arange(0))]
        chosen = (rows["forecast"].values == (forecast or self.subject)) & (rows["subset"].values == subset)
        return rows.loc[np.asarray(chosen if basin is None else chosen & (rows["basin"].values == basin))]

    def by_lead(
        self, score: str, *, forecast: str | None = None, subset: str = "all", basin: str | None = None
    ) -> pd.DataFrame:
        """`value`, `lower`, `upper` and `count` by lead: a basin's own, or the median and quartiles of many basins.

        A few detailed basins do not speak for the rest, so a score that only they have gives no rows for all basins.
        """
        rows = self.select(score, forecast=forecast, subset=subset, basin=basin)
        rows = rows[rows["value"].notna()]
        if basin is not None or len(self.basins) == 1:
            return rows.set_index("lead_hours")[["value", "lower", "upper", "count"]].sort_index()
        if len(self.detailed) < len(self.basins) and rows["basin"].isin(self.detailed).all():
            rows = rows[:0]
        leads = rows.groupby("lead_hours")
        spread = {name: leads["value"].quantile(at) for name, at in (("value", 0.5), ("lower", 0.25), ("upper", 0.75))}
        return pd.DataFrame({**spread, "count": leads["count"].sum()})


def merge(parts: Sequence[Verification]) -> Verification:
    """Join the verifications of disjoint basins, made with the same `all_basins`, into what one call would give."""
    first, basins = parts[0], {name: basin for part in parts for name, basin in part.basins.items()}
    if len(basins) < sum(len(part.basins) for part in parts):
        raise InputError("verifications that share a basin cannot be merged; give each basin to one part")
    if len({(it.forecasts, it.target, it.units, it.options, it.all_basins, tuple(it.lead_hours)) for it in parts}) > 1:
        raise InputError("verifications can only be merged if forecasts, leads, units, options and all_basins agree")
    if not basins:
        raise InputError(f"no forecast has an observation, as one or the other is always missing: {first.sides}")
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return replace(first, basins={name: basins[name] for name in first.all_basins if name in basins}, notes=notes)
