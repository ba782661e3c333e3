"""This module computes the hit rates, the sharpness and the errors of an archive's peak-boxes."""

import pandas as pd

_HITS = ("hit", "iqr_hit")


def peak_scores(boxes: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """Return one row per basin, method and score.

    Means of boxes use only the forecasts in which the multi-peak method finds a flood. The classic method draws a box
    even at very low flow, and those small boxes would make it look sharper.
    """
    rows = []
    for basin, of_basin in boxes.groupby("basin", sort=False):
        floods = of_basin[of_basin["issue_time"].isin(of_basin.loc[of_basin["method"] == "multi", "issue_time"])]
        peaks = observed[observed["basin"] == basin]
        flow, volume = of_basin["unit"].iloc[0], of_basin["sharpness_unit"].iloc[0]
        for method in ("classic", "multi"):
            own, hit = floods[floods["method"] == method], peaks[method].isin(_HITS)
            hits, checked = own[own["outcome"].isin(_HITS)], own.dropna(subset="objective_outcome")
            cases = {
                "hit_rate": (hit, ""),
                "hit_rate_per_forecast": (hit.groupby(peaks["issue_time"]).mean(), ""),
                "iqr_hit_rate": (peaks[method] == "iqr_hit", ""),
                "empty_box_rate": (~checked["outcome"].isin(_HITS), ""),
                "sharpness_full": (own["sharpness_full"], volume),
                "sharpness_iqr": (own["sharpness_iqr"], volume),
                "peak_error": (hits["peak_error"].abs(), flow),
                "time_error": (hits["time_error"].abs(), "h"),
                "objective_hit_rate": (checked["objective_outcome"].isin(_HITS), ""),
                "objective_peak_error": (checked["objective_peak_error"].abs(), flow),
                "objective_time_error": (checked["objective_time_error"].abs(), "h"),
            }
            rows += [(basin, method, name, each.mean(), unit, len(each)) for name, (each, unit) in cases.items()]
    return pd.DataFrame(rows, columns=["basin", "method", "score", "value", "unit", "count"]).astype({"value": float})
