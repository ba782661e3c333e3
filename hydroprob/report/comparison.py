"""This module ranks the compared methods from their verification, and builds the report's sections on that."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hydroprob.report.chart_parts import nth_style
from hydroprob.report.charts import Chart, Line
from hydroprob.report.rendering import Picture, Section, number
from hydroprob.verification import Verification

CLASSES = {
    "all": ("All flows", "Every case."),
    "observed:above_q0.95": (
        "The highest flows",
        "The highest 5 % of the observed flows. Choosing cases by what happened favours forecasts that are too high.",
    ),
    "observed:high": (
        "High flows",
        "The observed flow is in the high class. This favours forecasts that are too high.",
    ),
    "forecast:high": ("High flows forecast", "The best method's mean is in the high class, which is known at issue."),
    "observed:medium": ("Medium flows", "The observed flow is in the medium class."),
    "observed:low": ("Low flows", "The observed flow is in the low class. This favours forecasts that are too low."),
}
_LEADS_SHOWN = 4


def ranking(result: Verification, seconds: Mapping[str, float]) -> pd.DataFrame:
    """A row per class of flow, lead and method. Of several basins, each figure is the median.

    `excess` is how far the CRPS lies above that of the best method overall, as a share of its own, and has the paired
    bootstrap's interval.
    """
    table, keys = result.table, ["subset", "lead_hours", "forecast", "basin"]
    names = [*seconds, "raw"]
    table = table[table["subset"].isin(list(CLASSES))]

    def score(name: str) -> pd.DataFrame:
        rows = table[(table["score"] == name) & table["forecast"].isin(names)]
        return rows.drop_duplicates(keys).set_index(keys)

    rows = score("crps")[["value"]].rename(columns={"value": "crps"})
    raw = rows["crps"].xs("raw", level="forecast").reindex(rows.droplevel("forecast").index).to_numpy()
    rows["ratio_to_raw"] = rows["crps"] / np.where(raw > 0, raw, np.nan)
    skills = [score(f"crpss:{name}").xs(result.subject, level="forecast").assign(forecast=name) for name in names[1:]]
    skill = pd.concat(skills).set_index("forecast", append=True).reorder_levels(keys)
    rows[["excess", "excess_lower", "excess_upper"]] = skill[["value", "lower", "upper"]].reindex(rows.index)
    rows["failure_ratio"], rows["coverage_90"] = score("failure_ratio")["value"], score("coverage:90")["value"]
    # A class is compared only in the basins in which every method was scored for it.
    rows = rows[rows["ratio_to_raw"].notna()].groupby(keys[:-1], sort=False).median().reset_index()
    rows.insert(3, "rank", rows.groupby(keys[:2])["ratio_to_raw"].rank(method="min").astype(int))
    rows["seconds"] = rows["forecast"].map(seconds)
    order = rows["subset"].map(list(CLASSES).index)
    return rows.assign(order=order).sort_values(["order", "lead_hours", "rank"]).drop(columns="order")


def overall(ranks: pd.DataFrame, subset: str = "all") -> pd.DataFrame:
    """A row per method, best first: the means over the leads."""
    rows = ranks[ranks["subset"] == subset].groupby("forecast")
    means = rows[["failure_ratio", "coverage_90", "seconds"]].mean()
    means.insert(0, "ratio_to_raw", rows["ratio_to_raw"].agg(lambda ratios: np.exp(np.log(ratios + 1e-12).mean())))
    means = means.sort_values("ratio_to_raw").reset_index()
    means.columns = ["method", "CRPS / raw", "failure ratio", "90 % coverage", "seconds per fit"]
    return pd.concat([pd.Series(means.index + 1, name="rank"), means], axis=1)


def sections(ranks: pd.DataFrame, result: Verification) -> list[Section]:
    hours = np.unique(ranks["lead_hours"])
    hours = np.intersect1d(hours, result.detail_hours) if len(result.detailed) else hours
    shown = hours[np.unique(np.geomspace(1, len(hours), _LEADS_SHOWN).round().astype(int) - 1)]
    best, percent = result.subject, f"{100 * result.options.confidence:g} %"
    several = " Each figure is the median over the basins." * (len(result.basins) > 1)
    table = overall(ranks)
    picture = _dots(ranks, list(table["method"]), shown)
    found = [
        Section(
            "Ranking",
            "The CRPS divided by that of the raw forecast, as a geometric mean over the leads: lower is better, "
            "and above 1 "
            "the method does harm. The failure ratio is the share of corrections that moved the forecast away from "
            f"the observation.{several} The sections after the rankings verify the best method, {best}, in full.",
            [Picture("CRPS against the raw forecast", picture, "One dot per lead. Lower is better.", wide=True)],
            table,
        )
    ]
    for subset, (title, text) in CLASSES.items():
        if (ranks["subset"] == subset).any():
            reading = (
                f" Each cell has the rank, the CRPS in {result.units}, and how much lower the CRPS of {best} is, with "
                f"the {percent} interval of a paired block bootstrap. Where that spans 0, the data cannot tell "
                "the two apart."
            )
            found.append(
                Section(f"Ranking by lead: {title.lower()}", text + reading, table=_by_lead(ranks, subset, shown))
            )
    return found


def weather_section(crps: pd.DataFrame) -> Section:
    """What pre-processors do to the weather itself. `crps` has the columns of weather_ranking.csv."""
    ratios = crps[crps["forecast"] != "raw"].pivot(
        index=["variable", "forecast"], columns="lead_hours", values="ratio_to_raw"
    )
    shown = ratios.iloc[:, np.unique(np.geomspace(1, ratios.shape[1], _LEADS_SHOWN).round().astype(int) - 1)]
    text = "The CRPS of the corrected weather divided by that of the raw weather. A gain here need not reach the flow."
    table = shown.rename(columns=_lead).rename_axis(index=["variable", "method"], columns=None).reset_index()
    return Section("The weather", text, table=table)


def simulation_section(scores: pd.DataFrame) -> Section:
    """How good each model is without the gauge. `scores` has the columns of simulation_ranking.csv."""
    columns = {"median NSE": ("nse", "median"), "lowest NSE": ("nse", "min"), "median KGE": ("kge", "median")}
    table = scores.groupby("forecast").agg(**columns).sort_values("median NSE", ascending=False)
    text = "Each model's run on observed weather in the parts that were left out, before any use of the gauge."
    return Section("The simulations", text, table=table.rename_axis("method").reset_index())


def _by_lead(ranks: pd.DataFrame, subset: str, hours: np.ndarray) -> pd.DataFrame:
    def cell(row: pd.Series) -> str:
        interval = f" ({100 * row.excess_lower:+.0f} to {100 * row.excess_upper:+.0f})" * bool(
            row.excess_lower <= row.excess_upper
        )
        excess = f" · {100 * row.excess:+.0f} %{interval}" if np.isfinite(row.excess) else ""
        return f"#{row['rank']} · {number(float(row.crps))}{excess}"

    table = overall(ranks, subset)[["method", "CRPS / raw"]]
    own = ranks[ranks["subset"] == subset]
    for lead in np.intersect1d(hours, own["lead_hours"]):
        rows = own[own["lead_hours"] == lead]
        table[_lead(lead)] = table["method"].map(rows.set_index("forecast").apply(cell, axis=1)).fillna("–")
    return table


def _dots(ranks: pd.DataFrame, methods: list[str], hours: np.ndarray) -> Chart:
    ratios = ranks[ranks["subset"] == "all"].pivot(index="forecast", columns="lead_hours", values="ratio_to_raw")
    lines = [
        Line(_lead(lead), np.array(methods), ratios[lead].reindex(methods).to_numpy(), dash=None, **nth_style(place))
        for place, lead in enumerate(hours)
    ]
    return Chart(lines, "", "CRPS / CRPS of the raw forecast", guide=1.0)


def _lead(hours: float) -> str:
    return f"{hours / 24:g} d" if hours and not hours % 24 else f"{hours:g} h"
