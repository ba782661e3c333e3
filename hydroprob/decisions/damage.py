"""These functions give the expected annual flood damage, with and without warnings (Verkade 2015, chapter 2)."""

from collections.abc import Sequence

import numpy as np

from hydroprob.errors import InputError, warn

_STEPS = 20_000


class Curve:
    """An increasing, piecewise linear curve of `y` against `x`. The points may be given in any order.

    With `flat`, `y` may also stay constant. `names` and `source` are the names of the two columns and of the table in
    error messages.
    """

    def __init__(
        self,
        x: Sequence[float] | np.ndarray,
        y: Sequence[float] | np.ndarray,
        *,
        flat: bool = False,
        names: tuple[str, str] = ("x", "y"),
        source: str = "the curve",
    ) -> None:
        x, y = np.asarray(x, float), np.asarray(y, float)
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2 or not np.isfinite([x, y]).all():
            raise InputError(f"{source}: needs two or more rows, each with a number for {names[0]} and {names[1]}")
        order = np.argsort(x, kind="stable")
        self.x, self.y, self.source = x[order], y[order], source
        wrong = (np.diff(self.x) == 0) | (np.diff(self.y) < 0 if flat else np.diff(self.y) <= 0)
        if wrong.any():
            at = wrong.argmax()
            first, second = (f"{self.y[n]:g} at {names[0]} {self.x[n]:g}" for n in (at, at + 1))
            rule = "must not fall as" if flat else "must rise as"
            raise InputError(
                f"{source}: the curve is not monotone: {names[1]} is {first} but {second}; "
                f"{names[1]} {rule} {names[0]} rises, so correct or remove one of these rows"
            )

    def __call__(self, x: np.ndarray | float) -> np.ndarray:
        """Return the curve's values at `x`, by linear interpolation. The first and the last piece are extrapolated."""
        piece = np.clip(np.searchsorted(self.x, x) - 1, 0, len(self.x) - 2)
        return self.y[piece] + (x - self.x[piece]) * (np.diff(self.y) / np.diff(self.x))[piece]


def damage_at(damage: Curve, stage: np.ndarray) -> np.ndarray:
    """Return the damage at each water level: zero below the curve's first point, and constant above its last."""
    return np.interp(stage, damage.x, damage.y, left=0)


def expected_annual_damage(frequency: Curve, rating: Curve, damage: Curve) -> float:
    """Return the expected annual damage, in the unit of `damage` per year (Verkade's equation 1).

    It is the integral of the damage with respect to the annual exceedance probability.

    - `frequency` gives flow against return period in years. It is interpolated in the logarithm of the return period.
    - `rating` gives water level against flow.
    - `damage` gives damage against water level.

    Floods that are rarer than the last point of `frequency` cause the damage of that point. Floods that are more
    frequent than its first point cause none.
    """
    if frequency.x[0] < 1:
        raise InputError(f"{frequency.source}: a return period of {frequency.x[0]:g} years is less than 1; remove it")
    edges = np.geomspace(frequency.x[0], frequency.x[-1], _STEPS + 1)
    middles = np.r_[np.sqrt(edges[1:] * edges[:-1]), edges[-1]]
    stage = rating(np.interp(np.log(middles), np.log(frequency.x), frequency.y))
    losses = damage_at(damage, stage)
    if frequency.x[0] > 1.02 and losses[0] > 1e-3 * losses[-1]:
        warn(f"{frequency.source}: its smallest flood already does damage, and smaller ones are left out; add some")
    if frequency.y[-1] > rating.x[-1] * (1 + 1e-6):
        warn(f"{rating.source}: ends below the largest flood of the frequency curve; its last piece is extended")
    if stage[-1] > damage.x[-1] + 1e-6:
        warn(f"{damage.source}: ends below the largest flood's stage of {stage[-1]:.4g}; its last damage is kept")
    return float(losses @ -np.diff(np.r_[1 / edges, 0]))


def flood_risk(
    no_warning: float, perfect: float | np.ndarray, counts: np.ndarray, cost_loss: float | np.ndarray
) -> np.ndarray:
    """Return the expected annual damage [...] with real warnings, including the cost of acting.

    `no_warning` and `perfect` are the expected annual damages without warnings and with a warning for every flood, both
    without costs. `counts` [..., 4] are the hits, false alarms, misses and correct negatives. `cost_loss` is the cost
    of acting divided by the avoidable loss. The result is NaN if the counts include no flood. See Verkade's equations 7
    and 10.
    """
    hits, false_alarms, misses, _ = np.moveaxis(np.asarray(counts, float), -1, 0)
    floods = np.where(hits + misses > 0, hits + misses, np.nan)
    return no_warning - (no_warning - perfect) * (hits - (hits + false_alarms) * cost_loss) / floods
