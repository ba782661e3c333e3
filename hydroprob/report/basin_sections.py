"""The report's sections on one basin that was verified in detail."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hydroprob.report import diagrams, fans
from hydroprob.report.axes import shown_leads
from hydroprob.report.findings import spoken
from hydroprob.report.lead_plots import plot_coverage, plot_parts, plot_score, plot_skill, plot_subsets
from hydroprob.report.page import draw
from hydroprob.report.rendering import Picture, Section, number
from hydroprob.verification.options import Event
from hydroprob.verification.result import Verification
from hydroprob.verification.subsets import CLASSES, SEASONS
from hydroprob.verification.terminal import lead_label

TABLE_ROWS = 6
COVERAGE_CAPTION = "Below the dashed line the intervals are too narrow; above it they are too wide."
CRPS_CAPTION = (
    "The mean error of the whole distribution, which for a single value is the absolute error. Lower is better."
)


def picture(
    plot: Callable[..., None], title: str, caption: str, *args: Any, wide: bool = False, **keys: Any
) -> Picture:
    size = (11, 3.2) if wide else (5.2, 3.4)
    return Picture(title, draw(lambda axes: plot(axes, *args, **keys), *size), caption, wide)


def volume_heading(units: str) -> str:
    return f"CRPS of the volume ({'mm' if units == 'mm/d' else f'{units} × day'})"


class BasinSections:
    def __init__(self, result: Verification, basin: str) -> None:
        self.result, self.name, self.basin = result, basin, result.basins[basin]
        self.probabilistic = result.members > 1

    def __iter__(self) -> Iterator[Section]:
        yield self.examples()
        yield self.accuracy()
        if self.probabilistic:
            yield self.calibration()
        yield from map(self.event, self.basin.events)
        yield self.subsets()
        yield from self.traces()
        yield from self.error_split()

    def picture(self, plot: Callable[..., None], title: str, caption: str, *args: Any, **keys: Any) -> Picture:
        return picture(plot, title, caption, self.result, *args, basin=self.name, **keys)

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

    def examples(self) -> Section:
        caption = "The observed line should mostly stay within the pale band, and half of the time within the dark one."
        caption = caption if self.probabilistic else "The closer the two lines, the better."
        pictures = []
        if len(self.result.lead_hours) > 1:
            about = f"Each fan is one forecast from its first lead to its last. {caption}"
            pictures.append(self.picture(fans.plot_fan, "Whole forecasts", about, wide=True))
        leads = shown_leads(self.result, None)
        for place, label, _ in leads[:: max(1, len(leads) - 1)]:
            title, hours = f"All forecasts at a lead of {label}", self.result.detail_hours[place]
            pictures.append(self.picture(fans.plot_hydrograph, title, caption, lead_hours=hours, wide=len(leads) == 1))
        text = "The forecasts around the largest verified flow. Any honest forecast tends to be too low there."
        return Section("Fan charts", text, pictures)

    def accuracy(self) -> Section:
        units = self.result.units
        pictures = [self.picture(plot_score, "CRPS", CRPS_CAPTION)]
        if self.probabilistic:
            caption = "CRPS = reliability + potential (Hersbach). Recalibration could remove the reliability part."
            parts = {
                "crps_reliability": "reliability",
                "crps_potential": "potential",
                "crps_uncertainty": "uncertainty",
            }
            pictures.append(self.picture(plot_parts, "Parts of the CRPS", caption, parts, label=units))
        else:
            caption = "1 is perfect; 0 is as good as the mean observation."
            pictures.append(self.picture(plot_score, "Nash-Sutcliffe efficiency", caption, score="nse", label="NSE"))
        columns = {"mean_error": f"mean error ({units})", "volume_error": "volume error", "mae": f"MAE ({units})"}
        columns |= {"relative_mae": "relative MAE", "rmse": f"RMSE ({units})", "correlation": "correlation"}
        columns |= {"nse": "NSE", "log_nse": "log-NSE", "kge": "KGE", "failure_ratio": "failure ratio"}
        return Section(
            "Accuracy", "The table scores the forecast's mean as a single value.", pictures, self.table(columns)
        )

    def calibration(self) -> Section:
        units = self.result.units
        pictures = [
            self.picture(plot_coverage, "Coverage", COVERAGE_CAPTION),
            self.picture(
                diagrams.plot_rank_histogram,
                "Rank histogram" if self.result.levels is None else "PIT histogram",
                "Flat is reliable. A U is too narrow, a hump too wide; high on the right, the forecast is too low.",
            ),
            self.picture(
                diagrams.plot_predictive_qq,
                "Predictive Q-Q plot",
                "The diagonal is reliable. Below it the forecast is too low, above it too high; flatter is too narrow.",
            ),
            self.picture(
                diagrams.plot_widths,
                "Width of the 90 % interval",
                "Narrower is sharper, and good only if it is reliable.",
            ),
            self.picture(
                plot_parts,
                "Spread against skill",
                "The forecast's spread should be as large as the error of its mean.",
                {"spread": "spread", "rmse": "RMSE of the mean"},
                label=units,
            ),
            self.picture(
                plot_parts,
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
        columns |= {"spread_skill_ratio": "spread over RMSE", "flatness": "flatness"}
        return Section("Calibration and sharpness", "", pictures, self.table(columns))

    def event(self, event: Event) -> Section:
        name, given = event.name, event.name.removeprefix(f"{event.side}_")
        side = {"above": "above", "at_least": "at or above", "below": "at or below"}[event.side]
        origin = f" (the {100 * float(given[1:]):g} % quantile)" if given.startswith("q") else ""
        title = f"Flow {side} {number(event.threshold)} {self.result.units}{origin}"
        rates = self.result.by_lead(f"base_rate:{name}", basin=self.name)
        times = (rates["value"] * rates["count"]).round()
        if times.max() == 0 or rates["value"].min() == 1:
            return Section(title, f"This {'never' if times.max() == 0 else 'always'} happened in the verified cases.")
        captions = {
            diagrams.plot_reliability: (
                "Reliability diagram",
                "On the diagonal, probabilities mean what they say. The numbers on top count the cases in each bin.",
            ),
            diagrams.plot_roc: ("ROC", "The nearer the top left corner, the better events are told from the rest."),
            diagrams.plot_economic_value: (
                "Economic value",
                "The share of a perfect forecast's savings, if one acts when the probability is above cost over loss.",
            ),
        }
        caption = "Above 0 the event's probability is better than that reference's; 1 is perfect."
        pictures = [self.picture(plot_skill, "Brier skill", caption, score=f"brier_skill:{name}")]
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
        skill = partial(self.picture, plot_subsets, score=f"crpss:{reference}", label=f"CRPS skill against {reference}")
        bias = partial(self.picture, plot_subsets, score="volume_error", label="volume error")
        reading = f"Above 0 is better than {reference}."
        extremes = [it for it in present if it.startswith("observed:above")]
        pictures = [
            skill("By observed flow", reading, CLASSES[:3]),
            skill("By forecast flow", reading, CLASSES[3:]),
            bias(
                "Bias by observed flow",
                "Even a reliable forecast is low on observed highs and high on lows.",
                CLASSES[:3],
            ),
            bias("Bias by forecast flow", "This is the fair test of bias: all lines should stay near 0.", CLASSES[3:]),
            skill("By season", f"{reading} The letters are the months.", SEASONS),
        ]
        if extremes:
            pictures.append(skill("By rarity", f"{reading} Cases above each quantile of the observations.", extremes))
        processes = [it for it in present if it.startswith("process:")]
        for title, floods in (("High flows by process", True), ("Low flows by process", False)):
            if chosen := [it for it in processes if it.endswith("flood") == floods]:
                pictures.append(skill(title, f"{reading} Classes go by the snow and rain of the day before.", chosen))
        low, high = map(number, self.basin.flow_classes)
        text = (
            f"Low flow is up to {low} and high flow above {high} {self.result.units}. Brackets give the cases at the "
            "first lead. Choosing cases by the observation favours forecasts that exaggerate; choosing by the forecast "
            "does not."
        )
        return Section("Subsets", text, pictures)

    def traces(self) -> Iterator[Section]:
        units = self.result.units
        columns = {"volume_crps": volume_heading(units), "energy_score": f"energy score ({units})"}
        columns["variogram_score"] = f"variogram score ({units})"
        rows = []
        for name in (*self.result.forecasts, "persistence"):
            found = {label: self.result.select(it, forecast=name, basin=self.name) for it, label in columns.items()}
            if all(len(it) for it in found.values()):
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
            yield Section("Whole traces and volumes", text, table=pd.DataFrame(rows))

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
            self.picture(plot_parts, "Parts of the raw CRPS", caption, parts, forecast="raw", label=self.result.units),
            self.picture(plot_subsets, "The weather's share", "Near 1 the weather limits the skill.", subsets, **share),
        ]
        yield Section("Weather or hydrology?", text, pictures)
