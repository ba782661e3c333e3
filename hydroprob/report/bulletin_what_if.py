"""This module shows the forecast with more or less rain, and how much more rain would make a flood likely."""

from typing import Any

import numpy as np

from hydroprob.report.bulletin_chart import ChartFrame, HeightScale, band, line
from hydroprob.report.bulletin_extras import Extras
from hydroprob.report.bulletin_risk import LIKELY, Risk

_SHARES = (np.arange(50) + 0.5) / 50  # the quantile levels that replace missing traces
_FACTOR_NAMES = {0: "No rain", 1: "As forecast"}


def what_if(frame: ChartFrame, basin: int, extras: Extras, risks: list[Risk], now: float) -> dict[str, Any] | None:
    """`now` is the reading at the issue time. None if the forecast was not made with other amounts of rain."""
    words, pairing = frame.words, frame.words.pairing
    by_rain = extras.explained(f"{pairing.target.name}_by_rain", basin)
    if by_rain is None or np.isnan(by_rain).any():
        return None
    factors, levels = extras.axis("rain_factor"), extras.axis("quantile")
    change = by_rain - by_rain[factors == 1]  # [factor, lead, level]
    shown, lowest = [0.05, 0.5, 0.95], -np.inf if pairing.target.signed else 0
    quantiles = pairing.distribution(basin).quantile([*shown, *_SHARES])[-1].numpy()
    curves = np.sort(quantiles[:, :3] + change[..., np.searchsorted(levels, shown)], axis=-1).clip(min=lowest)

    floods = [each for each in risks if each.severity > 0]
    chances = _chances(pairing.traces(basin), quantiles[:, 3:], change, levels, factors, floods)
    scale = HeightScale(words, curves.ravel(), floods, now)
    x, start = frame.x(pairing.hours), [(frame.x(np.zeros(1))[0], now)] * bool(np.isfinite(now))
    x = np.r_[[at for at, _ in start], x]
    variants = []
    for factor, own, its_chances in zip(factors.tolist(), curves, chances, strict=True):
        low, median, high = (scale.y(np.r_[[value for _, value in start], each]) for each in own.T)
        named = [f"{risk.name} {words.percent(each)} %" for risk, each in zip(floods, its_chances, strict=True)]
        text = f"The median is at most {words.with_unit(own[:, 1].max())}."
        variants.append({
            "name": _FACTOR_NAMES.get(factor, f"× {factor:g}"),
            "is_forecast": factor == 1,
            "median": line(x, median),
            "outer": band(x, low, high),
            "text": f"{text} Chance of exceeding: {', '.join(named)}." if named else text,
        })  # fmt: skip
    total = extras.explained("rain_total", basin)
    assert total is not None
    return {"variants": variants, "scale": scale, "sentence": _rain_needed(floods, factors, chances, float(total), now)}


def _chances(
    traces: np.ndarray | None, quantile_curves: np.ndarray, change: np.ndarray, levels: np.ndarray, factors: np.ndarray,
    floods: list[Risk],
) -> np.ndarray:  # fmt: skip
    """Return the probability [factor, threshold] of passing each threshold at any lead.

    Each trace is shifted by the change in the quantile at its rank.
    """
    own = quantile_curves if traces is None or np.isnan(traces[-1]).any() else traces[-1]
    shares = (np.arange(own.shape[1]) + 0.5) / own.shape[1]
    weights = np.stack([np.interp(shares, levels, column) for column in np.eye(len(levels))])
    moved = own + np.take_along_axis(change @ weights, own.argsort(1).argsort(1)[None], axis=2)
    thresholds = np.array([each.exceedance.threshold.value for each in floods])
    counted, stated = (moved.max(1)[..., None] > thresholds).mean(1), np.array([each.chance for each in floods])
    side = np.sign(factors - 1)[:, None]
    return np.where(side > 0, np.maximum(counted, stated), np.where(side < 0, np.minimum(counted, stated), stated))


def _rain_needed(floods: list[Risk], factors: np.ndarray, chances: np.ndarray, total_mm: float, now: float) -> str:
    """Say how much more rain the mildest threshold needs that is neither passed nor likely yet."""
    waiting = [at for at, each in enumerate(floods) if each.chance < LIKELY and not each.is_passed_by(now)]
    if not waiting:
        return ""
    name, own = floods[waiting[0]].name, chances[:, waiting[0]]
    if own[-1] < LIKELY:
        return f"Even twice the forecast's {total_mm:.0f} mm of rain would not make {name} likely."
    after = int((own >= LIKELY).argmax())
    extra = float(np.interp(LIKELY, own[after - 1 : after + 1], factors[after - 1 : after + 1])) - 1
    percent = max(5, 5 * round(20 * extra))
    more_mm = max(1, percent / 100 * total_mm)
    return f"About {percent} % more rain, or {more_mm:.0f} mm more in all, would make {name} likely."
