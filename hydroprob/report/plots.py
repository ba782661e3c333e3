"""The report's charts, on matplotlib's axes. Errors are in the verification's unit, and `lead_hours` in hours.

Against lead, a band is a basin's confidence interval or, over many basins, the middle half of them. The diagrams are of
one basin that was verified in detail, by default at the first, a middle and the last lead.
"""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from hydroprob.report import diagrams, lead_charts
from hydroprob.report.axes import draw_chart
from hydroprob.report.diagrams import Leads
from hydroprob.report.lead_charts import SKILL, SKILL_LABEL
from hydroprob.verification.result import Verification


def plot_skill(axes: Axes, result: Verification, *, basin: str | None = None, score: str = "crpss") -> None:
    """The skill against each reference, by lead. `score` may also be, say, `brier_skill:above_q0.95`."""
    draw_chart(axes, lead_charts.skill_chart(result, basin=basin, score=score))


def plot_score(
    axes: Axes, result: Verification, *, basin: str | None = None, score: str = "crps", label: str | None = None
) -> None:
    """Any score of the table by lead, for each forecast and reference that has it."""
    draw_chart(axes, lead_charts.score_chart(result, basin=basin, score=score, label=label))


def plot_parts(
    axes: Axes,
    result: Verification,
    scores: Mapping[str, str],
    *,
    basin: str | None = None,
    forecast: str | None = None,
    label: str = "",
) -> None:
    """Several scores of one forecast, such as the parts of a decomposition. `scores` maps each to its legend."""
    draw_chart(axes, lead_charts.parts_chart(result, scores, basin=basin, forecast=forecast, label=label))


def plot_coverage(axes: Axes, result: Verification, *, basin: str | None = None) -> None:
    """The share of observations within the central intervals, beside what a reliable forecast would hold."""
    draw_chart(axes, lead_charts.coverage_chart(result, basin=basin))


def plot_subsets(
    axes: Axes,
    result: Verification,
    subsets: Sequence[str],
    *,
    basin: str | None = None,
    score: str = SKILL,
    label: str = SKILL_LABEL,
    forecast: str | None = None,
) -> None:
    """One score in several subsets, each with its number of cases at the first lead."""
    chart = lead_charts.subsets_chart(result, subsets, basin=basin, score=score, label=label, forecast=forecast)
    draw_chart(axes, chart)


def plot_basins(
    axes: Axes, result: Verification, *, score: str = SKILL, label: str = SKILL_LABEL, lead_hours: Leads = None
) -> None:
    """How a score is spread over the basins, from the lowest value to the highest."""
    draw_chart(axes, lead_charts.basins_chart(result, score=score, label=label, lead_hours=lead_hours))


def plot_rank_histogram(
    axes: Axes, result: Verification, *, basin: str | None = None, lead_hours: Leads = None
) -> None:
    """How often the observation took each rank, as a multiple of what is due. For quantiles it is the PIT histogram."""
    draw_chart(axes, diagrams.rank_histogram(result, basin=basin, lead_hours=lead_hours))


def plot_predictive_qq(axes: Axes, result: Verification, *, basin: str | None = None, lead_hours: Leads = None) -> None:
    """The share of observations below each of the forecast's quantiles."""
    draw_chart(axes, diagrams.predictive_qq(result, basin=basin, lead_hours=lead_hours))


def plot_widths(axes: Axes, result: Verification, *, basin: str | None = None) -> None:
    """The distribution of the 90 % interval's width, by lead."""
    draw_chart(axes, diagrams.widths(result, basin=basin))


def plot_reliability(
    axes: Axes, result: Verification, *, basin: str | None = None, event: str | None = None, lead_hours: Leads = None
) -> None:
    """How often an event came against its forecast probability, with the number of cases in each bin."""
    draw_chart(axes, diagrams.reliability(result, basin=basin, event=event, lead_hours=lead_hours))


def plot_roc(
    axes: Axes, result: Verification, *, basin: str | None = None, event: str | None = None, lead_hours: Leads = None
) -> None:
    """Hit rate against false alarm rate, for every probability at which one might warn."""
    draw_chart(axes, diagrams.roc(result, basin=basin, event=event, lead_hours=lead_hours))


def plot_economic_value(
    axes: Axes,
    result: Verification,
    *,
    basin: str | None = None,
    event: str | None = None,
    lead_hours: Leads = None,
    form: str = "usual",
) -> None:
    """The value to users who act when the probability is above their cost-loss ratio; `form` may be `verkade`."""
    draw_chart(axes, diagrams.economic_value(result, basin=basin, event=event, lead_hours=lead_hours, form=form))
