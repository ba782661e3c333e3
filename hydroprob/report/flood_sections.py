"""This module builds the report's sections on floods and on volumes, for one basin or for all."""

from collections.abc import Iterator

import pandas as pd

from hydroprob.report.chart_parts import shown_leads
from hydroprob.report.flood_findings import events_by_lead, thresholds_of
from hydroprob.report.lead_charts import subsets_chart
from hydroprob.report.phrases import amount
from hydroprob.report.rendering import Picture, Section
from hydroprob.verification.result import Verification
from hydroprob.verification.subsets import FLOODS

_VOLUME_SCORE = "volume_crps:"


def floods_section(result: Verification, basin: str | None) -> Iterator[Section]:
    """How the intervals and the warnings did at the warning thresholds."""
    thresholds, is_one, rows = thresholds_of(result, basin), basin is not None or len(result.basins) == 1, []
    for threshold in thresholds:
        counts = events_by_lead(result, threshold, basin)
        name = threshold.name + f", {amount(result, threshold.value)}" * is_one
        for place, lead, _ in shown_leads(result, None):
            if (hours := result.detail_hours[place]) in counts.index:
                events, warned, alarms = counts.loc[hours].tolist()
                rows.append((name, lead, events, warned, events - warned, alarms))
    if not rows:
        return
    pictures = []
    if result.has_intervals:
        caption = (
            "Judge the intervals by the floods that were forecast. Among observed floods even a reliable interval "
            "holds less, because those include the days on which the river rose more than was forecast."
        )
        held = subsets_chart(result, FLOODS, basin=basin, score="coverage:90", label="inside the 90 % interval")
        pictures.append(Picture("Coverage in floods", held, caption))
    caption = "Above 0 is better than persistence. Brackets give the cases at the first lead."
    pictures.append(Picture("Skill in floods", subsets_chart(result, FLOODS, basin=basin), caption))
    levels = " or ".join(dict.fromkeys(f"{100 * each.warn_above:.3g} %" for each in thresholds))
    text = (
        "In the charts, a flood is a median forecast or an observation above the lowest flood threshold. The table "
        "counts events, however long they last. An event counts as warned if, at that lead, its first step had a "
        "chance above "
        f"{levels}. A run of warnings with no event is one false alarm."
    )
    if any(each.origin for each in thresholds):
        text += f" Thresholds that were not stated come from the record of {result.threshold_years}."
    table = pd.DataFrame(rows, columns=["threshold", "lead", "events", "warned of", "missed", "false alarms"])
    yield Section("Floods and warnings", text, [each for each in pictures if each.has_content], table)


def volumes_section(result: Verification, basin: str | None) -> Iterator[Section]:
    """A row per window."""
    scores = pd.Series(result.table["score"].unique())
    columns = {
        "CRPS": "volume_crps",
        "skill against the other years": "volume_crpss:seasonal_climatology",
        "90 % coverage": "volume_coverage:90",
        "volume error": "volume_error",
    }
    rows = []
    for window in scores[scores.str.startswith(_VOLUME_SCORE)].str.removeprefix(_VOLUME_SCORE):
        found = {label: result.by_lead(f"{score}:{window}", basin=basin) for label, score in columns.items()}
        if len(first := next(iter(found.values()))):
            of_traces = window.replace("-", "").isdecimal()
            name = f"leads {window.replace('-', ' to ')}" if of_traces else window
            unit = _flow_days(result.units) if of_traces else result.volume_units
            values = {label: each["value"].iloc[0] for label, each in found.items() if len(each)}
            rows.append({"window": name, "unit": unit, **values, "cases": first["count"].iloc[0]})
    if rows:
        text = "The volume over each window, against the observed one. The reference is the same dates in other years."
        yield Section("Volumes", text, table=pd.DataFrame(rows))


def volume_heading(units: str) -> str:
    return f"CRPS of the volume ({_flow_days(units)})"


def _flow_days(units: str) -> str:
    return "mm" if units == "mm/d" else f"{units} × day"
