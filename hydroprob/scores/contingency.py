"""These functions score yes-or-no warnings.

The last dimension of a contingency table holds hits, false alarms, misses and correct negatives (`quiets`).
"""

from typing import Literal

import torch
from jaxtyping import Float, Shaped
from torch import Tensor

from hydroprob.scores.tensors import filled, like, ratio

OUTCOMES = ("hits", "false_alarms", "misses", "quiets")


def outcome_terms(occurred: Tensor, probability: Tensor, warn_above: Tensor | float) -> Float[Tensor, "*case 4"]:
    """Return each case's outcome in one-hot form, or zeros for a missing case."""
    occurred, probability, known = filled(occurred, probability)
    warned, is_event = (probability > like(warn_above, probability)) & known, occurred > 0
    outcomes = [warned & is_event, warned & ~is_event, ~warned & is_event, ~warned & ~is_event & known]
    return torch.stack(outcomes, -1).to(probability.dtype)


def contingency_table(
    occurred: Float[Tensor, "*#batch time"], probability: Float[Tensor, "*#batch time"], *, warn_above: float = 0.5
) -> Float[Tensor, "*batch 4"]:
    """Return the counts [..., 4] of hits, false alarms, misses and correct negatives.

    `occurred` [..., time] is 1 where the event occurred and 0 where it did not. A warning is issued where `probability`
    [..., time] is above the warning probability `warn_above`. Missing cases are left out.
    """
    return outcome_terms(occurred, probability, warn_above).sum(-2)


def _counts(table: Tensor) -> tuple[Tensor, ...]:
    return (table if table.is_floating_point() else table.double()).unbind(-1)


def contingency_scores(table: Shaped[Tensor, "*batch 4"]) -> dict[str, Float[Tensor, "*batch"]]:
    """Return the usual scores of a contingency table [..., 4], as a dictionary of tensors [...].

    The keys are `hit_rate`, `false_alarm_rate`, `false_alarm_ratio`, `frequency_bias`, `critical_success_index`,
    `equitable_threat_score` and `peirce_skill`.
    """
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
    """Return the relative economic value [...]: the savings of the warnings divided by those of perfect warnings.

    `table` [..., 4] is a contingency table, and `cost_loss` is the cost of acting divided by the avoidable loss. `form`
    says what the user does without warnings. With `usual`, the user acts always or never, whichever is cheaper. With
    `verkade` (Verkade's equation 7), the user never acts.
    """
    if form not in ("usual", "verkade"):
        raise ValueError(f"form must be 'usual' or 'verkade', not {form!r}")
    hits, false_alarms, misses, quiets = _counts(table)
    cost, events = like(cost_loss, hits), hits + misses
    without = events if form == "verkade" else torch.minimum(events, cost * (events + false_alarms + quiets))
    return ratio(without - (hits + false_alarms) * cost - misses, without - events * cost)
