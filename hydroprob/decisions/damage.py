"""Expected annual flood damage, and what warnings leave of it (Verkade 2015, chapter 2)."""

from collections.abc import Sequence

import numpy as np

from hydroprob.errors import InputError, warn

_STEPS = 20_000


class Curve:
    """Points `y` over `x`, in any order, that must rise together. With `flat`, `y` may also stay level.

    `names` and `source` are what an error calls the two columns and the table.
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
        """Straight lines between the points; the first and the last run on."""
        piece = np.clip(np.searchsorted(self.x, x) - 1, 0, len(self.x) - 2)
        return self.y[piece] + (x - self.x[piece]) * (np.diff(self.y) / np.diff(self.x))[piece]


def damage_at(damage: Curve, stage: np.ndarray) -> np.ndarray:
    """Nothing below the curve's first stage, and its last damage above its last."""
    return np.interp(stage, damage.x, damage.y, left=0)


def expected_annual_damage(frequency: Curve, rating: Curve, damage: Curve) -> float:
    """The area under damage over annual exceedance probability (Verkade's equation 1).

    `frequency` is flow over return period in years, read linearly in the period's logarithm; `rating` is stage over
    flow; `damage` is over stage. Floods rarer than the curve's last do that one's damage, and those more frequent than
    its first do none.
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
    """Expected annual damage with real warnings, the cost of acting included (Verkade's equations 7 and 10).

    `no_warning` and `perfect` are the expected annual damages without warning and with every flood warned of, costs
    left out. `counts[..., 4]` are hits, false alarms, misses and quiets. Without a flood among them the risk is NaN.
    """
    hits, false_alarms, misses, _ = np.moveaxis(np.asarray(counts, float), -1, 0)
    floods = np.where(hits + misses > 0, hits + misses, np.nan)
    return no_warning - (no_warning - perfect) * (hits - (hits + false_alarms) * cost_loss) / floods
