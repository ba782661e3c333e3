"""This module holds the results of a verification, and merges the results of different basins."""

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
    """The verified forecast around the largest verified flow, with the observations.

    `quantiles` has the shape [issue, lead, quantile level].
    """

    issues: np.ndarray
    quantiles: np.ndarray
    time: np.ndarray
    observed: np.ndarray
    peak: np.datetime64


@dataclass(frozen=True)
class Hydrographs:
    """All quantiles [issue, detailed lead, quantile level] of the verified forecast, with the observations."""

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
    """The result of `verify`: scores by basin, forecast, lead time and subset of cases.

    `table` holds all scores, and `select` and `by_lead` pick one score from it. The forecast that was verified is
    called the subject.

    - `forecasts` are the names of the forecasts. The first is the subject, and the others are references.
    - `target` is the verified variable, and `units` is the unit of its values and errors.
    - `lead_hours` `[lead]` are all lead times, in hours. `detail_hours` are those at which every score was computed.
    - `step_hours` is the length of a forecast step, or 0 for instantaneous values.
    - `members` is the subject's number of members or quantiles. `levels` are its quantile levels, or None for members.
    - `basins` maps each basin that has a pair of forecast and observation to its results. `all_basins` also names the
      other basins.
    - `notes` are the cautions that came with the subject, and those about its scores.
    """

    forecasts: tuple[str, ...]
    units: str
    lead_hours: np.ndarray
    detail_hours: np.ndarray
    step_hours: float
    members: int  # the subject's number of members or quantiles
    levels: tuple[float, ...] | None
    weather: str | None  # what drove the subject, if its file says so
    options: VerificationOptions
    all_basins: tuple[str, ...]
    basins: dict[str, BasinResult]  # those with at least one pair of forecast and observation
    sides: str  # describes the times of the forecasts and of the observations, for error messages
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
        """The ids of the basins that were verified in detail, that is, with every score and diagram."""
        return [name for name, basin in self.basins.items() if basin.example is not None]

    @property
    def has_crps(self) -> bool:
        """Whether the subject has enough members or quantiles for a CRPS that can be compared with others."""
        return self.levels is None or self.levels == (0.5,) or spans_distribution(self.levels)

    @property
    def has_intervals(self) -> bool:
        """Whether the subject gives a 90 % interval without extrapolation."""
        return self.members > 1 and (self.levels is None or (self.levels[0] <= 0.05 and self.levels[-1] >= 0.95))

    @cached_property
    def table(self) -> pd.DataFrame:
        """All scores, as in scores.csv, with one row per basin, forecast, lead time, subset and score.

        The columns `basin`, `forecast`, `lead_hours`, `subset` and `score` identify a row. `value` is the score,
        `lower` and `upper` are the ends of its confidence interval, and `count` is its number of cases. Errors are in
        `units`.
        """
        tables = [basin.table for basin in self.basins.values()]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(COLUMNS))

    @cached_property
    def _rows(self) -> dict[object, np.ndarray]:
        return {score: np.asarray(rows) for score, rows in self.table.groupby("score", sort=False).indices.items()}

    def select(
        self, score: str, *, forecast: str | None = None, subset: str = "all", basin: str | None = None
    ) -> pd.DataFrame:
        """Return the rows of `table` for one score, such as `crps`, `coverage:90` or `crpss:persistence`.

        `forecast` is the name of a forecast or a reference, by default the subject. `subset` names a subset of the
        cases, such as `observed:high` or `season:DJF`. `basin` is one id, and the default is all basins. The result is
        empty if no row matches.
        """
        rows = self.table.iloc[self._rows.get(score, np.arange(0))]
        chosen = (rows["forecast"].values == (forecast or self.subject)) & (rows["subset"].values == subset)
        return rows.loc[np.asarray(chosen if basin is None else chosen & (rows["basin"].values == basin))]

    def by_lead(
        self, score: str, *, forecast: str | None = None, subset: str = "all", basin: str | None = None
    ) -> pd.DataFrame:
        """Return one score as a table with the index `lead_hours`. The arguments are those of `select`.

        The columns are `value`, `lower`, `upper` and `count`. For one basin they are the score, its confidence interval
        and its number of cases. For several basins they are the median, the two quartiles and the total number of
        cases.

        If only some of the basins were verified in detail, they do not represent the rest. A score that only they have
        therefore gives no rows, unless `basin` is given.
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
    """Join the verifications of different basins, and return the `Verification` that one call would have given.

    `parts` are results of `verify` with the same forecast names, target, lead times, units, options and `all_basins`.
    No basin may be in two parts.
    """
    first, basins = parts[0], {name: basin for part in parts for name, basin in part.basins.items()}
    if len(basins) < sum(len(part.basins) for part in parts):
        raise InputError("verifications that share a basin cannot be merged; give each basin to one part")
    if len({(it.forecasts, it.target, it.units, it.options, it.all_basins, tuple(it.lead_hours)) for it in parts}) > 1:
        raise InputError("verifications can only be merged if forecasts, leads, units, options and all_basins agree")
    if not basins:
        raise InputError(f"no forecast has an observation, as one or the other is always missing: {first.sides}")
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    return replace(first, basins={name: basins[name] for name in first.all_basins if name in basins}, notes=notes)
