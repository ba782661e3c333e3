"""The scores are batched tensor functions of the form `score(observed, forecast, *, options)`.

NaN marks a missing value. Leading dimensions, written `...`, broadcast.
"""

from hydroprob.scores.bootstrap import bootstrap_interval
from hydroprob.scores.calibration import (
    coverage,
    flatness,
    interval_width,
    pit,
    pit_histogram,
    predictive_qq,
    rank_histogram,
    relative_confidence_interval,
    spread_skill_ratio,
    width_distribution,
)
from hydroprob.scores.contingency import contingency_scores, contingency_table, economic_value
from hydroprob.scores.crps import (
    crps_ensemble,
    crps_lognormal,
    crps_quantiles,
    interval_score,
    quantile_score,
    threshold_weighted_crps,
)
from hydroprob.scores.decompositions import crps_decomposition, quantile_score_decomposition
from hydroprob.scores.deterministic import (
    correlation,
    failure_ratio,
    kge,
    log_nse,
    mae,
    mean_error,
    nse,
    relative_mae,
    relative_mean_error,
    rmse,
    skill_score,
    volume_error,
)
from hydroprob.scores.events import (
    brier_decomposition,
    brier_score,
    event_probability,
    reliability_diagram,
    roc_area,
    roc_curve,
    roc_skill,
)
from hydroprob.scores.traces import energy_score, variogram_score, volume_crps

__all__ = [
    "bootstrap_interval",
    "brier_decomposition",
    "brier_score",
    "contingency_scores",
    "contingency_table",
    "correlation",
    "coverage",
    "crps_decomposition",
    "crps_ensemble",
    "crps_lognormal",
    "crps_quantiles",
    "economic_value",
    "energy_score",
    "event_probability",
    "failure_ratio",
    "flatness",
    "interval_score",
    "interval_width",
    "kge",
    "log_nse",
    "mae",
    "mean_error",
    "nse",
    "pit",
    "pit_histogram",
    "predictive_qq",
    "quantile_score",
    "quantile_score_decomposition",
    "rank_histogram",
    "relative_confidence_interval",
    "relative_mae",
    "relative_mean_error",
    "reliability_diagram",
    "rmse",
    "roc_area",
    "roc_curve",
    "roc_skill",
    "skill_score",
    "spread_skill_ratio",
    "threshold_weighted_crps",
    "variogram_score",
    "volume_crps",
    "volume_error",
    "width_distribution",
]
