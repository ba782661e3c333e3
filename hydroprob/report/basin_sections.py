"""This module builds the report's sections on one basin that was verified in detail."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.data.targets import TARGETS
from hydroprob.report import diagrams
from hydroprob.report.charts import Chart
from hydroprob.report.findings import extremes
from hydroprob.report.flood_sections import floods_section, volume_heading, volumes_section
from hydroprob.report.lead_charts import coverage_chart, parts_chart, score_chart, skill_chart, subsets_chart
from hydroprob.report.phrases import amount, noun, spoken
from hydroprob.report.rendering import Picture, Section
from hydroprob.verification.options import Event
from hydroprob.verification.result import Verification
from hydroprob.verification.subsets import CLASSES, HALF_YEARS, SEASONS
from hydroprob.verification.terminal import lead_label

TABLE_ROWS = 6
COVERAGE_CAPTION = "Below the dashed line the intervals are too narrow; above it they are too wide."
CRPS_CAPTION = (
    "The mean error of the whole distribution, which for a single value is the absolute error. Lower is better."
)


class BasinSections:
    def __init__(self, result: Verification, basin: str) -> None:
        self.result, self.name, self.basin = result, basin, result.basins[basin]
        self.probabilistic = result.members > 1

    def __iter__(self) -> Iterator[Section]:
        yield from floods_section(self.result, self.name)
        yield self.accuracy()
        if self.probabilistic:
            yield self.calibration()
        yield from map(self.event, self.basin.events)
        yield self.subsets()
        yield from volumes_section(self.result, self.name)
        yield from self.traces()
        yield from self.error_split()

    def picture(self, chart: Callable[..., Chart], title: str, caption: str, *args: Any, **keys: Any) -> Picture:
        return Picture(title, chart(self.result, *args, basin=self.name, **keys), caption)

    def table(self, columns: Mapping[str, str]) -> pd.DataFrame:
        """Scores at a few leads, under the headings that `columns` maps them to."""
        found = {label: self.result.by_lead(score, basin=self.name) for score, label in columns.items()}
        table = pd.DataFrame({label: rows["value"] for label, rows in found.items() if len(rows)})
        hours = self.result.detail_hours
        some = np.geomspace(1, len(hours), TABLE_ROWS).round().astype(int) - 1 if len(hours) > 8 else slice(None)
        table = table[table.index.isin(hours[some])]
        table["cases"] = self.result.by_lead("crps", basin=self.name)["count"]
        table.insert(0, "lead", [lead_label(hours, self.result.lead_hours) for hours in table.index])
        return table

    def accuracy(self) -> Section:
        units = self.result.units
        pictures = [self.picture(score_chart, "CRPS", CRPS_CAPTION)]
        if self.probabilistic:
            caption = "CRPS = reliability + potential (Hersbach). Recalibration could remove the reliability part."
            parts = {
                "crps_reliability": "reliability",
                "crps_potential": "potential",
                "crps_uncertainty": "uncertainty",
            }
            pictures.append(self.picture(parts_chart, "Parts of the CRPS", caption, parts, label=units))
        else:
            caption = "1 is perfect; 0 is as good as the mean observation."
            pictures.append(self.picture(score_chart, "Nash-Sutcliffe efficiency", caption, score="nse", label="NSE"))
        columns = {"mean_error": f"mean error ({units})", "volume_error": "volume error", "mae": f"MAE ({units})"}
        columns |= {"relative_mae": "relative MAE", "rmse": f"RMSE ({units})", "correlation": "correlation"}
        columns |= {"nse": "NSE", "log_nse": "log-NSE", "kge": "KGE", "failure_ratio": "failure ratio"}
        return Section(
            "Accuracy", "The table scores the forecast's mean as a single value.", pictures, self.table(columns)
        )

    def calibration(self) -> Section:
        units = self.result.units
        pictures = [
            self.picture(
                diagrams.rank_histogram,
                "Rank histogram" if self.result.levels is None else "PIT histogram",
                "Flat is reliable. A U is too narrow, a hump too wide; high on the right, the forecast is too low.",
            ),
            self.picture(
                diagrams.predictive_qq,
                "Predictive Q-Q plot",
                "The diagonal is reliable. Below it the forecast is too low, above it too high; flatter is too narrow.",
            ),
            self.picture(
                diagrams.widths,
                "Width of the 90 % interval",
                "Narrower is sharper, and good only if it is reliable.",
            ),
            self.picture(
                parts_chart,
                "Spread against skill",
                "The forecast's spread should be as large as the error of its mean.",
                {"spread": "spread", "rmse": "RMSE of the mean"},
                label=units,
            ),
            self.picture(
                parts_chart,
                "Quantile scores",
                "The pinball loss of single quantiles shows which tail is the weak one. Lower is better.",
                {f"quantile_score:{level}": f"{100 * level:g} % quantile" for level in (0.05, 0.5, 0.95)},
                label=units,
            ),
        ]
        columns = {"coverage:90": "90 % coverage", "coverage:50": "50 % coverage", "width:90": f"90 % width ({units})"}
        columns |= {
            "interval_score:90": f"interval score ({units})",
            "relative_confidence_interval": "relative width (%)",
        }
        columns |= {"spread_skill_ratio": "spread / RMSE", "flatness": "flatness"}
        if len(self.result.basins) > 1:  # a single basin's is among the scores by lead
            pictures.insert(0, self.picture(coverage_chart, "Coverage", COVERAGE_CAPTION))
        return Section("Calibration and sharpness", "", pictures, self.table(columns))

    def event(self, event: Event) -> Section:
        name, given = event.name, event.name.removeprefix(f"{event.side}_")
        side = {"above": "above", "at_least": "at or above", "below": "at or below"}[event.side]
        origin = f" (the {100 * float(given[1:]):g} % quantile)" if given.startswith("q") else ""
        title = f"{noun(self.result).capitalize()} {side} {amount(self.result, event.threshold)}{origin}"
        rates = self.result.by_lead(f"base_rate:{name}", basin=self.name)
        times = (rates["value"] * rates["count"]).round()
        if times.max() == 0 or rates["value"].min() == 1:
            return Section(title, f"This {'never' if times.max() == 0 else 'always'} happened in the verified cases.")
        captions = {
            diagrams.reliability: (
                "Reliability diagram",
                "On the diagonal, probabilities mean what they say. The numbers on top count the cases in each bin.",
            ),
            diagrams.roc: ("ROC", "The nearer the top left corner, the better events are told from the rest."),
            diagrams.economic_value: (
                "Economic value",
                "The share of a perfect forecast's savings, if one acts when the probability is above the "
                "cost-loss ratio.",
            ),
        }
        caption = "Above 0 the event's probability is better than that reference's; 1 is perfect."
        pictures = [self.picture(skill_chart, "Brier skill", caption, score=f"brier_skill:{name}")]
        pictures += [self.picture(plot, *words, event=name) for plot, words in captions.items()]
        columns = {f"brier:{name}": "Brier score", f"brier_reliability:{name}": "reliability"}
        columns |= {f"brier_resolution:{name}": "resolution", f"roc_area:{name}": "ROC area"}
        columns |= {f"twcrps:{name}": f"weighted CRPS ({self.result.units})"}
        text = f"This happened in {times.iloc[0]:.0f} of {rates['count'].iloc[0]} cases at the first lead."
        for limit in self.result.options.warn_above[:1]:
            rated = ("hit_rate", "false_alarm_ratio", "critical_success_index")
            columns |= {f"{it}:{name}:{limit}": it.replace("_", " ") for it in rated}
            text += f" The table counts a warning when the probability is above {100 * limit:g} %."
        return Section(title, text, pictures, self.table(columns))

    def subsets(self) -> Section:
        present = self.basin.table["subset"].unique()
        known = [
            it for it in ("persistence", "climatology") if len(self.result.by_lead(f"crpss:{it}", basin=self.name))
        ]
        reference = (*known, "climatology")[0]
        skill = partial(
            self.picture, subsets_chart, score=f"crpss:{reference}", label=f"CRPS skill against {reference}"
        )
        error = "mean_error" if TARGETS[self.result.target].signed else "volume_error"
        bias, what = partial(self.picture, subsets_chart, score=error, label=error.replace("_", " ")), noun(self.result)
        reading = f"Above 0 is better than {reference}."
        rare = [it for it in present if it.startswith("observed:above")]
        pictures = [
            skill(f"By observed {what}", reading, CLASSES[:3]),
            skill(f"By forecast {what}", reading, CLASSES[3:]),
            bias(
                f"Bias by observed {what}",
                "Even a reliable forecast is low on observed highs and high on lows.",
                CLASSES[:3],
            ),
            bias(
                f"Bias by forecast {what}", "This is the fair test of bias: all lines should stay near 0.", CLASSES[3:]
            ),
            skill("By season", f"{reading} The letters are the months.", SEASONS),
            skill("By half-year", f"{reading} Winter is October to March.", HALF_YEARS),
        ]
        if rare:
            pictures.append(skill("By rarity", f"{reading} Cases above each quantile of the observations.", rare))
        processes = [it for it in present if it.startswith("process:")]
        for title, floods in (("High flows by process", True), ("Low flows by process", False)):
            if chosen := [it for it in processes if it.endswith("flood") == floods]:
                pictures.append(skill(title, f"{reading} Classes go by the snow and rain of the day before.", chosen))
        low, high = (amount(self.result, each) for each in self.basin.flow_classes)
        text = (
            f"Low {what} is up to {low} and high {what} above {high}. Brackets give the cases at the "
            "first lead. Choosing cases by the observation favours forecasts that exaggerate; choosing by the forecast "
            "does not."
        )
        return Section(
            f"High and low {what}, and seasons", " ".join([*extremes(self.result, self.name), text]), pictures
        )

    def traces(self) -> Iterator[Section]:
        units = self.result.units
        columns = {"volume_crps": volume_heading(units), "energy_score": f"energy score ({units})"}
        columns["variogram_score"] = f"variogram score ({units})"
        rows = []
        for name in (*self.result.forecasts, "persistence"):
            found = {label: self.result.select(it, forecast=name, basin=self.name) for it, label in columns.items()}
            if found := {label: it for label, it in found.items() if len(it)}:
                values = {label: it["value"].item() for label, it in found.items()}
                rows.append(
                    {
                        "forecast": spoken(name).removeprefix("the "),
                        **values,
                        "cases": next(iter(found.values()))["count"].item(),
                    }
                )
        if rows:
            horizon = lead_label(self.result.lead_hours[-1], self.result.lead_hours)
            text = (
                f"These scores take all leads up to {horizon} at once, so they need coherent traces. Lower is better."
            )
            yield Section("Whole traces", text, table=pd.DataFrame(rows))

    def error_split(self) -> Iterator[Section]:
        if not len(self.result.select("weather_share", forecast="raw", basin=self.name)):
            return
        text = (
            "The raw model is scored against its own run on observed weather, which leaves the weather's part of the "
            "error; the rest is the hydrology's (Benninga). That run does not use the gauge, so whatever state "
            "updating changes counts with the weather's part."
        )
        if self.result.weather == "observed":
            text += " Here the weather was perfect, so that part shows nothing else."
        parts = {"crps": "whole CRPS", "crps_weather": "weather", "crps_hydrology": "hydrology"}
        subsets = ["all", "observed:low", "observed:high"]
        caption = "The larger part is where an improvement would pay most."
        share = {"score": "weather_share", "label": "weather's share of the CRPS", "forecast": "raw"}
        pictures = [
            self.picture(parts_chart, "Parts of the raw CRPS", caption, parts, forecast="raw", label=self.result.units),
            self.picture(
                subsets_chart, "The weather's share", "Near 1 the weather limits the skill.", subsets, **share
            ),
        ]
        yield Section("Weather or hydrology?", text, pictures)
