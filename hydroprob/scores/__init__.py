"""Scores as batched tensor functions, `score(observed, forecast, *, options)`. NaN marks what is missing."""

from hydroprob.scores.calibration import coverage, pit
from hydroprob.scores.crps import (
    crps_ensemble,
    crps_lognormal,
    crps_quantiles,
    interval_score,
    quantile_score,
    threshold_weighted_crps,
)
from hydroprob.scores.deterministic import (
    correlation,
    kge,
    log_nse,
    mae,
    mean_error,
    nse,
    relative_mae,
    rmse,
    volume_error,
)
from hydroprob.scores.traces import energy_score, variogram_score, volume_crps

__all__ = [
    "correlation",
    "coverage",
    "crps_ensemble",
    "crps_lognormal",
    "crps_quantiles",
    "energy_score",
    "interval_score",
    "kge",
    "log_nse",
    "mae",
    "mean_error",
    "nse",
    "pit",
    "quantile_score",
    "relative_mae",
    "rmse",
    "threshold_weighted_crps",
    "variogram_score",
    "volume_crps",
    "volume_error",
]
