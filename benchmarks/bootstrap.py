"""How often the 90 % intervals of `verify` hold the true score, on synthetic rivers with autocorrelated errors."""

import argparse

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from hydroprob.verification import verify

# Flow is normal. The forecast misses it by a standard normal error, and the rival by that error and another.
MEAN_ABSOLUTE = np.sqrt(2 / np.pi)
TRUTH = {
    "crps": MEAN_ABSOLUTE,
    "crpss:rival": 1 - np.sqrt(0.5),
    "crps_difference:rival": MEAN_ABSOLUTE * (1 - np.sqrt(2)),
}


def coverage(days: int, autocorrelation: float, rivers: int, **options: object) -> dict[str, float]:
    """The share of the rivers whose interval holds the truth, per score."""
    shocks = np.random.default_rng(0).normal(size=(3, rivers, days + 500))
    flow, error, another = lfilter([np.sqrt(1 - autocorrelation**2)], [1, -autocorrelation], shocks)[..., 500:]
    time, ids, units = pd.date_range("2000-01-01", periods=days), np.arange(rivers).astype(str), {"units": "m3/s"}
    record = xr.Dataset({"discharge": (("basin", "time"), 100 + 5 * flow, units)}, {"basin": ids, "time": time})
    axes = {"basin": ids, "issue_time": time - pd.Timedelta(days=1), "lead_time": [pd.Timedelta(days=1)]}
    forecasts = {
        name: xr.Dataset({"discharge": (tuple(axes), (100 + 5 * flow + miss)[..., None], units)}, axes)
        for name, miss in (("forecast", error), ("rival", error + another))
    }
    result = verify(forecasts, record, detail=[], **options)
    rows = {score: result.select(score) for score in TRUTH}
    return {it: float(((rows[it].lower <= true) & (true <= rows[it].upper)).mean()) for it, true in TRUTH.items()}


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--rivers", type=int, default=400)
    rivers = arguments.parse_args().rivers
    for days in (365, 3650):
        for autocorrelation in (0, 0.5, 0.8, 0.95):
            held = ", ".join(
                f"{it} {100 * share:.0f} %" for it, share in coverage(days, autocorrelation, rivers).items()
            )
            print(f"{days} days, autocorrelation {autocorrelation}: {held}", flush=True)
    single = coverage(365, 0.8, rivers, block_days=1)["crps"]
    print(f"365 days, autocorrelation 0.8, resampling single days: crps {100 * single:.0f} %")


if __name__ == "__main__":
    main()
