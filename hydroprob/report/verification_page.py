"""This module writes the verification report, a single HTML page that works offline."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from plotly.offline import get_plotlyjs

from hydroprob.data.periods import label
from hydroprob.report.basin_sections import COVERAGE_CAPTION, CRPS_CAPTION, BasinSections
from hydroprob.report.chart_parts import shown_leads
from hydroprob.report.findings import extremes, verdicts
from hydroprob.report.flood_sections import floods_section, volume_heading, volumes_section
from hydroprob.report.hindcast_chart import hindcast_chart
from hydroprob.report.lead_charts import basins_chart, coverage_chart, score_chart, skill_chart, subsets_chart
from hydroprob.report.phrases import noun
from hydroprob.report.rendering import Picture, Section, write_page
from hydroprob.verification.options import MOST_BASINS, listing
from hydroprob.verification.result import Verification
from hydroprob.verification.subsets import OVERVIEW
from hydroprob.verification.terminal import headline_table, lead_label

PERFECT_WEATHER = (
    "These forecasts used the weather that was later observed, which is a perfect weather forecast. Real forecasts "
    "will score worse."
)


def write_report(
    result: Verification,
    path: str | Path,
    *,
    title: str = "Verification",
    notes: Sequence[str] = (),
    sections: Sequence[Section] = (),
) -> None:
    """Write the report on `result`, which comes from `verify`, as one HTML file at `path`. It works offline.

    `title` is the page's heading. The page opens with the sentences in `notes` and the verification's own notes.
    `sections` are further sections, each a `report.page.Section`, which follow the summary of the findings.
    """
    many, shown = len(result.basins) > 1, result.detailed[:MOST_BASINS]
    notes = list(dict.fromkeys(filter(None, [*notes, *result.notes])))
    if result.weather == "observed" and not any("perfect" in note for note in notes):
        notes = [PERFECT_WEATHER, *notes]
    details = [
        {
            "name": name,
            "verdicts": verdicts(result, name) if many else [],
            "hindcast": hindcast_chart(result, name, len(shown)),
            "sections": list(BasinSections(result, name)),
        }
        for name in shown
    ]
    overall = [_overview(result), *([_basins(result)] if many else [])]
    if many or not details:
        overall += [*floods_section(result, None), *volumes_section(result, None)]
    write_page(
        path,
        "report.html",
        title=title,
        subtitle=_subtitle(result),
        cautions=notes,
        verdicts=verdicts(result),
        given=sections,
        sections=overall,
        details=details,
        many=many,
        method=list(_method(result, shown)),
        plotly=get_plotlyjs(),
    )


def _subtitle(result: Verification) -> str:
    basins = result.basins.values()
    where = f"{len(basins)} basins" if len(basins) > 1 else f"Basin {next(iter(result.basins))}"
    leads = " to ".join(dict.fromkeys(lead_label(it, result.lead_hours) for it in result.lead_hours[[0, -1]]))
    period = f"{label(min(it.first for it in basins))} to {label(max(it.last for it in basins))}"
    form = f"{result.members} {'members' if result.levels is None else 'quantiles'}"
    return (
        f"{where} · {noun(result)} · {period} · lead {leads} · "
        f"{form if result.members > 1 else 'single values'} · {sum(it.pairs for it in basins):,} pairs"
    )


def _overview(result: Verification) -> Section:
    many, in_place_of_details = len(result.basins) > 1, len(result.basins) > 1 or not result.detailed
    bands = f"Bands are {100 * result.options.confidence:g} % confidence intervals." * (result.options.resamples > 0)
    bands = "Lines are the median basin, and bands the middle half of the basins." if many else bands
    caption = f"Above 0 the forecast is better than that reference; 1 is perfect. {bands}"
    pictures = [Picture("Skill against each reference", skill_chart(result), caption)]
    if result.members > 1:
        pictures.append(Picture("Coverage", coverage_chart(result), COVERAGE_CAPTION))
    if in_place_of_details:
        pictures.append(Picture("CRPS", score_chart(result), CRPS_CAPTION))
    if many:
        caption = "Above 0 is better than persistence. Brackets give the cases at the first lead."
        pictures.append(Picture(f"Skill at low and high {noun(result)}", subsets_chart(result, OVERVIEW[1:]), caption))
        caption = "1 is perfect; 0 is as good as the mean observation."
        pictures.append(Picture("Nash-Sutcliffe efficiency", score_chart(result, score="nse", label="NSE"), caption))
    if many and result.weather != "observed" and len(result.select("weather_share", forecast="raw")):
        caption = (
            "The raw model's CRPS against its own run on observed weather, divided by that against the observations."
        )
        share = score_chart(result, score="weather_share", label="weather's share of the CRPS")
        pictures.append(Picture("The weather's share of the error", share, caption))
    text = f"The CRPS is in {result.units}, and lower is better.{' Each figure is the median over the basins.' * many}"
    text = " ".join([text, *(extremes(result) if in_place_of_details else ())])
    return Section("Scores by lead", text, pictures, headline_table(result))


def _basins(result: Verification) -> Section:
    reference = "persistence" if len(result.select("crpss:persistence")) else "climatology"
    skill: dict[str, Any] = {"score": f"crpss:{reference}", "label": f"CRPS skill against {reference}"}
    pictures = [Picture("Skill", basins_chart(result, **skill), "Where a line is below 0, those basins have no skill.")]
    if result.members > 1:
        caption = "The flatter a line lies along the dashed one, the more basins have reliable intervals."
        held: dict[str, Any] = {"score": "coverage:90", "label": "inside the 90 % interval"}
        pictures.append(Picture("Coverage", basins_chart(result, **held), caption))
    leads, columns = shown_leads(result, None), {}
    scores = {skill["score"]: "skill", "crps": f"CRPS ({result.units})", "coverage:90": "90 % coverage", "nse": "NSE"}
    for score, heading in scores.items():
        rows = result.select(score)
        for place, lead, _ in leads[:: max(1, len(leads) - 1)] if len(rows) else ():
            at_lead = rows[rows["lead_hours"] == result.detail_hours[place]]
            columns[f"{heading} at {lead}"] = at_lead.set_index("basin")["value"]
    if len(volumes := result.select("volume_crps")):
        columns[volume_heading(result.units)] = volumes.set_index("basin")["value"]
    table = pd.DataFrame(columns).reindex(list(result.basins))
    table["pairs"] = [basin.pairs for basin in result.basins.values()]
    table = table.sort_values(table.columns[0], kind="stable").rename_axis("basin").reset_index()
    return Section("All basins", f"The table starts with the least skill against {reference}.", pictures, table)


def _method(result: Verification, shown: Sequence[str]) -> Iterator[str]:
    """Yield sentences on how the scores were computed, and on what was left out."""
    basins, options = result.basins.values(), result.options
    left_out = {what: sum(it.left_out[what] for it in basins) for what in ("observations", "forecasts", "members")}
    yield (
        f"Forecasts and observations are paired by valid time, in {result.units}. Left out: "
        f"{left_out['observations']:,} cases without an observation, {left_out['forecasts']:,} without a forecast, "
        f"and {left_out['members']:,} missing members."
    )
    if unpaired := [name for name in result.all_basins if name not in result.basins]:
        yield f"These basins have no pair at all and are left out: {listing(unpaired, 20)}."
    if len(result.detailed) < len(basins):
        yield (
            f"Every basin has the main scores at every lead. All measures and subsets were taken for "
            f"{len(result.detailed)} of the {len(basins)} basins; choose others with verification.detail=[ids] or all."
        )
    if len(shown) < len(result.detailed):
        yield f"This page shows details for the first {len(shown)} basins; scores.csv has them for all chosen."
    if len(result.detail_hours) < len(result.lead_hours):
        leads = ", ".join(lead_label(it, result.lead_hours) for it in result.detail_hours)
        yield (
            f"The main scores cover all {len(result.lead_hours)} leads. Tables and the other measures keep to {leads}; "
            "choose others with verification.detail_leads=[hours] or all."
        )
    yield (
        "Persistence is the last observation known at the issue time. Climatology is all verified observations as one "
        "ensemble; the seasonal one takes the 31 days around the date from the record's other years. Skill is measured "
        "on the cases that both forecasts have, and a reference without any is not shown."
    )
    if result.levels is not None:
        beyond = not result.has_intervals
        yield (
            f"The distribution is scored on its {result.members} quantiles, whose CRPS is twice their pinball loss "
            f"averaged over the probabilities.{' They do not span the 90 % interval, so it is extrapolated.' * beyond}"
        )
    if options.resamples:
        days = " to ".join(dict.fromkeys(f"{pick(it.block_days for it in basins):.3g}" for pick in (min, max)))
        yield (
            f"A basin's bands are {100 * options.confidence:g} % confidence intervals from {options.resamples} "
            f"stationary bootstrap resamples, with blocks of {days} days on average. They are too narrow where a score "
            "rests on a few floods."
        )
    yield "scores.csv, beside this page, holds every figure with its interval and its number of cases."
