"""Is the warning system worth its cost, and at which lead? (Verkade 2015, chapter 2)"""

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
    """Tidy tables. Damage is expected per year, and includes the cost of acting on warnings."""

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
    """The expected annual damage with no warning, with perfect warnings, and with real ones.

    `annual_damage` has the columns `mitigation_hours` and `damage`, as the function of that name gives them. The real
    warnings are those of a table `contingency`, or of one basin's `forecasts` against `record`. Each is a path, a
    DataFrame or a Dataset. A flood is then a value of `target` (`discharge` or `level`) above `threshold`, in the
    forecasts' unit; by default that at which damage begins. A lead less `delay_hours` is the mitigation time, and
    `effectiveness` is the share of the possible saving that people make.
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
    """The position of the least risk on the first axis, the shortest lead of equals; -1 where none is a gain."""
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
