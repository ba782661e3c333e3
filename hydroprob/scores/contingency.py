"""Scores of yes-or-no warnings. A table holds hits, false alarms, misses and quiets in its last dimension."""

from typing import Literal

import torch
from jaxtyping import Float, Shaped
from torch import Tensor

from hydroprob.scores.tensors import filled, like, ratio

OUTCOMES = ("hits", "false_alarms", "misses", "quiets")


def outcome_terms(occurred: Tensor, probability: Tensor, warn_above: Tensor | float) -> Float[Tensor, "*case 4"]:
    """1 for each case's outcome."""
    occurred, probability, known = filled(occurred, probability)
    warned, came = (probability > like(warn_above, probability)) & known, occurred > 0
    outcomes = [warned & came, warned & ~came, ~warned & came, ~warned & ~came & known]
    return torch.stack(outcomes, -1).to(probability.dtype)


def contingency_table(
    occurred: Float[Tensor, "*#batch time"], probability: Float[Tensor, "*#batch time"], *, warn_above: float = 0.5
) -> Float[Tensor, "*batch 4"]:
    """Count hits, false alarms, misses and quiets of a warning given whenever the probability is above a limit."""
    return outcome_terms(occurred, probability, warn_above).sum(-2)


def _counts(table: Tensor) -> tuple[Tensor, ...]:
    return (table if table.is_floating_point() else table.double()).unbind(-1)


def contingency_scores(table: Shaped[Tensor, "*batch 4"]) -> dict[str, Float[Tensor, "*batch"]]:
    """The usual scores of a contingency table, by name."""
    hits, false_alarms, misses, quiets = _counts(table)
    events, warnings = hits + misses, hits + false_alarms
    hit_rate, false_alarm_rate = ratio(hits, events), ratio(false_alarms, false_alarms + quiets)
    by_chance = ratio(events * warnings, events + false_alarms + quiets)
    return {
        "hit_rate": hit_rate,
        "false_alarm_rate": false_alarm_rate,
        "false_alarm_ratio": ratio(false_alarms, warnings),
        "frequency_bias": ratio(warnings, events),
        "critical_success_index": ratio(hits, events + false_alarms),
        "equitable_threat_score": ratio(hits - by_chance, events + false_alarms - by_chance),
        "peirce_skill": hit_rate - false_alarm_rate,
    }


def economic_value(
    table: Shaped[Tensor, "*#batch 4"],
    cost_loss: Float[Tensor, "*#batch"] | float,
    *,
    form: Literal["usual", "verkade"] = "usual",
) -> Float[Tensor, "*batch"]:
    """The share of a perfect warning's savings that this one makes, for a user's ratio of cost to avoidable loss.

    The `usual` user without warnings acts always or never, whichever is cheaper. Verkade's (equation 7) never acts.
    """
    if form not in ("usual", "verkade"):
        raise ValueError(f"form must be 'usual' or 'verkade', not {form!r}")
    hits, false_alarms, misses, quiets = _counts(table)
    cost, events = like(cost_loss, hits), hits + misses
    without = events if form == "verkade" else torch.minimum(events, cost * (events + false_alarms + quiets))
    return ratio(without - (hits + false_alarms) * cost - misses, without - events * cost)
