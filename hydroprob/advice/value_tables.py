"""This module computes the economic value of a warning system at each lead time (Verkade 2015, chapter 2)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import torch

from hydroprob.advice.curves import read_annual_damage
from hydroprob.advice.small_tables import SmallTable, TableSource
from hydroprob.advice.thresholds import stated_value
from hydroprob.advice.track_record import TrackRecord, from_archive, from_table
from hydroprob.data.pairing import Pairing, Period
from hydroprob.data.targets import LEVEL
from hydroprob.decisions.damage import flood_risk
from hydroprob.errors import InputError, warn
from hydroprob.io.pairs import Data, read_pair
from hydroprob.options import number_between, whole_number
from hydroprob.scores.bootstrap import percentile_interval
from hydroprob.scores.contingency import OUTCOMES, economic_value

_RATIOS = np.arange(1, 20) / 20
_FINE = 1000  # the best lead's ranges of the cost-loss ratio end on thousandths
_PERFECT = np.array([1, 0, 0, 0])
_COLUMNS = ["case", "lead_hours", "cost_loss", "damage", "lower", "upper", "saving", "relative_value", "best_share"]


@dataclass(frozen=True)
class Value:
    """The result of `value`, as two DataFrames.

    Damage is the expected amount per year, and includes the cost of acting on warnings.

    - `table` has one row per `case`, `lead_hours` and `cost_loss` ratio. `lower` and `upper` are the confidence
      interval of `damage`, `saving` is the reduction from the damage with no warning, and `relative_value` is the
      relative economic value. `best_share` is the share of the resamples in which this lead time is the best.
    - `best_lead` gives, for each case, the ranges of the cost-loss ratio in which each lead time is the best.
      `lead_hours` is NaN where no warning is worth its cost.

    A case is a way to decide on warnings. It is `no_warning`, `perfect`, `single_valued` (from a single value or the
    median), `probabilistic` (the warning probability is the cost-loss ratio), `tuned` (it is tuned on an earlier or
    later period) or `hindsight` (it is the best one in the contingency table).
    """

    table: pd.DataFrame  # one row per case, lead and cost-loss ratio
    best_lead: pd.DataFrame  # per case, the ranges of the ratio in which each lead is best; NaN where none pays


def value(
    annual_damage: TableSource,
    *,
    contingency: TableSource | None = None,
    forecasts: Data | None = None,
    record: Data | None = None,
    target: str | None = None,
    threshold: float | None = None,
    cost_loss: float | Sequence[float] | None = None,
    effectiveness: float = 1.0,
    delay_hours: float = 0.0,
    tune: Period = None,
    test: Period = None,
    confidence: float = 0.9,
    resamples: int = 1000,
    seed: int = 0,
) -> Value:
    """Compute the expected annual damage with no warning, with perfect warnings and with real ones, as a `Value`.

    The real warnings come either from `contingency`, or from one basin's `forecasts` and `record`.

    - `annual_damage` is a file or a DataFrame with the columns `mitigation_hours` and `damage`, as the function of that
      name returns it.
    - `contingency` is a file or a DataFrame with the columns `lead_hours`, `hits`, `false_alarms`, `misses` and
      `quiets` (correct negatives). An optional column `probability` gives the warning probability of a row.
    - `forecasts` `(basin, issue_time, lead_time, member or quantile)` and `record` `(basin, time)` are paths,
      DataFrames or Datasets.
    - `target` is `discharge` or `level` (water level).
    - `threshold` is the value above which there is a flood, in the forecasts' unit. The default is the value at which
      damage begins.
    - `cost_loss` is one or more cost-loss ratios. The default is 0.05 to 0.95, in steps of 0.05.
    - `effectiveness` is the share of the possible saving that people achieve.
    - `delay_hours` is subtracted from each lead time to give the mitigation time.
    - `tune` is the first and last date of a period in which the warning probability is tuned. Only the forecasts
      outside it are reported. `test` limits the reported forecasts to a period.
    - `confidence`, `resamples` and `seed` set the bootstrap confidence intervals.
    """
    hours, damages = read_annual_damage(annual_damage)
    given = _RATIOS if cost_loss is None else np.atleast_1d(np.array(cost_loss, object))
    ratios = np.unique([number_between("cost_loss", each, 0, 1) for each in given.tolist() or [cost_loss]])
    share, delay = (
        number_between("effectiveness", effectiveness, 0, 1),
        number_between("delay_hours", delay_hours, 0, 1e4),
    )
    tail = (1 - number_between("confidence", confidence, 0.01, 0.999)) / 2
    draws = whole_number("resamples", resamples, 1), whole_number("seed", seed, 0)
    if contingency is not None and forecasts is not None:
        raise InputError("give either contingency.path or forecasts.path, not both")
    real = [] if contingency is None else from_table(contingency, *draws)
    if forecasts is not None:
        pairing = Pairing(*read_pair(forecasts, record), target)
        real = from_archive(pairing, _flood(pairing, annual_damage, threshold), tune, test, *draws)

    leads = sorted({each.lead_hours for each in real}) or (hours[1:] + delay).tolist()
    saved = share * (damages[0] - damages[np.searchsorted(hours[1:], np.array(leads) - delay + 1e-6)])
    perfect = dict(zip(leads, damages[0] - saved, strict=True))
    if not saved.any():
        warn(f"no lead leaves a mitigation time that saves anything; the longest is {leads[-1] - delay:g} h")

    def flawless(ratios: np.ndarray) -> np.ndarray:
        return np.tile(_PERFECT, (len(ratios), 1))

    records = [TrackRecord("perfect", lead, flawless, lambda ratios: flawless(ratios)[None]) for lead in leads] + real
    tables = [pd.DataFrame({"case": "no_warning", "cost_loss": ratios, "damage": damages[0], "saving": 0.0})]
    ranges: list[dict[str, Any]] = []
    for case in dict.fromkeys(each.case for each in records):
        own = [each for each in records if each.case == case]
        tables += _tables(own, damages[0], perfect, ratios, tail)
        ranges += _best_ranges(own, damages[0], perfect)
    table = pd.concat(tables, ignore_index=True).reindex(columns=[*_COLUMNS, *OUTCOMES])
    return Value(table.astype(dict.fromkeys(OUTCOMES, "Int64")), pd.DataFrame(ranges))


def _flood(pairing: Pairing, annual_damage: TableSource, threshold: float | None) -> float:
    if not pairing.gauged:
        raise InputError(f"the value of forecasts needs the observed {pairing.target.noun}; give data.path=...")
    if len(pairing.basins) != 1:
        raise InputError(f"{pairing.source}: damage curves are for one place; choose it with data.basins=[...]")
    if threshold is not None:
        return number_between("threshold", threshold, -1e12 if pairing.target.signed else 0, 1e12)
    table = SmallTable(annual_damage, "annual_damage")
    role, unit_column = ("stage", "stage_unit") if pairing.target is LEVEL else ("flow", "unit")
    unit = table.frame[unit_column].iloc[0] if unit_column in table.frame else table.unit(role)
    if not table.heading(role) or not isinstance(unit, str) or not unit:
        raise InputError(
            f"the {role} at which damage begins is not known in {pairing.unit}; give it as threshold=..., or give the "
            f"curves with a unit in the heading of each {role}"
        )
    return stated_value(pairing, 0, table.numbers(role)[0], unit, table.source)


def _best(risk: np.ndarray, no_warning: float) -> np.ndarray:
    """Return the position of the lowest risk on the first axis, or -1 where none is below `no_warning`.

    Among equal risks, the shortest lead time is chosen.
    """
    risk = np.nan_to_num(risk / max(no_warning, 1e-300), nan=np.inf).round(12)
    return np.where(risk.min(0) < 1, risk.argmin(0), -1)


def _tables(
    records: list[TrackRecord], no_warning: float, perfect: dict[float, float], ratios: np.ndarray, tail: float
) -> Iterator[pd.DataFrame]:
    risks = np.stack(
        [flood_risk(no_warning, perfect[own.lead_hours], own.resampled(ratios), ratios) for own in records]
    )
    lower, upper = percentile_interval(torch.from_numpy(risks).movedim(1, -1), tail)
    best, flooded = _best(risks, no_warning), np.isfinite(risks).any(0)
    for n, own in enumerate(records):
        counts = own.counts(ratios)
        damage = flood_risk(no_warning, perfect[own.lead_hours], counts, ratios)
        relative = economic_value(torch.from_numpy(counts).double(), torch.from_numpy(ratios), form="verkade")
        columns = {"case": own.case, "lead_hours": own.lead_hours, "cost_loss": ratios, "damage": damage}
        columns |= {"saving": no_warning - damage, "relative_value": relative.numpy()}
        if own.case != "perfect":
            columns |= {"lower": lower[n].numpy(), "upper": upper[n].numpy()}
            columns |= {"best_share": (best == n).sum(0) / np.maximum(flooded.sum(0), 1)}
            columns |= dict(zip(OUTCOMES, counts.T, strict=True))
        yield pd.DataFrame(columns)


def _best_ranges(records: list[TrackRecord], no_warning: float, perfect: dict[float, float]) -> list[dict[str, Any]]:
    ratios = (np.arange(_FINE) + 0.5) / _FINE
    risks = [flood_risk(no_warning, perfect[own.lead_hours], own.counts(ratios), ratios) for own in records]
    best = _best(np.stack(risks), no_warning)
    starts = np.flatnonzero(np.diff(best, prepend=-2))
    return [
        {"case": records[0].case, "cost_loss_from": start / _FINE, "cost_loss_to": stop / _FINE}
        | {"lead_hours": records[best[start]].lead_hours if best[start] >= 0 else np.nan}
        for start, stop in zip(starts, [*starts[1:], _FINE], strict=True)
    ]
