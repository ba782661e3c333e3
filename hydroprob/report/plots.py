"""This module draws the charts of the verification report on matplotlib axes.

In every function, `result` comes from `verify`. Errors are in `result.units`, and `lead_hours` is in hours. In a chart
against lead time, a band is one basin's confidence interval. With several basins, the line is their median and the band
is their interquartile range.
"""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from hydroprob.report import diagrams, lead_charts
from hydroprob.report.axes import draw_chart
from hydroprob.report.diagrams import Leads
from hydroprob.report.lead_charts import SKILL, SKILL_LABEL
from hydroprob.verification.result import Verification


def plot_skill(axes: Axes, result: Verification, *, basin: str | None = None, score: str = "crpss") -> None:
    """Draw the skill against each reference forecast, by lead time, on `axes`.

    `result` comes from `verify`, and `score` names a skill score, such as `crpss` or `brier_skill:above_q0.95`. For one
    `basin`, the band is the confidence interval. By default the line is the median of all basins, and the band is their
    interquartile range.
    """
    draw_chart(axes, lead_charts.skill_chart(result, basin=basin, score=score))


def plot_score(
    axes: Axes, result: Verification, *, basin: str | None = None, score: str = "crps", label: str | None = None
) -> None:
    """Draw one score by lead time on `axes`, with a line for each forecast and reference that has it.

    `score` is a name in `result.table`, and `label` is the label of the vertical axis. `basin` and the band are as in
    `plot_skill`.
    """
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
    """Draw several scores of one forecast by lead time on `axes`, such as the parts of a decomposition.

    `scores` maps names in `result.table` to their legends, and `label` is the label of the vertical axis. `forecast` is
    by default the verified forecast. Without `basin`, each line is the median of all basins.
    """
    draw_chart(axes, lead_charts.parts_chart(result, scores, basin=basin, forecast=forecast, label=label))


def plot_coverage(axes: Axes, result: Verification, *, basin: str | None = None) -> None:
    """Draw the share of observations inside the central 50 % and 90 % intervals, by lead time, on `axes`.

    Dashed lines show the coverage that a reliable forecast would have. `result`, `basin` and the bands are as in
    `plot_skill`.
    """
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
    """Draw one score by lead time on `axes`, with a line for each subset of the cases.

    `subsets` and `score` are names in `result.table`, such as `observed:high` and `crpss:persistence`. `label` is the
    label of the vertical axis. `forecast` is by default the verified forecast. Without `basin`, each line is the median
    of all basins. The legend gives each subset's number of cases at the first lead time.
    """
    chart = lead_charts.subsets_chart(result, subsets, basin=basin, score=score, label=label, forecast=forecast)
    draw_chart(axes, chart)


def plot_basins(
    axes: Axes, result: Verification, *, score: str = SKILL, label: str = SKILL_LABEL, lead_hours: Leads = None
) -> None:
    """Draw the distribution of a score across the basins, from the lowest value to the highest, on `axes`.

    `score` is a name in `result.table`, and `label` is the label of the vertical axis. Each of `lead_hours` has a line.
    They must have been verified in detail, and the default is the first, a middle and the last lead time.
    """
    draw_chart(axes, lead_charts.basins_chart(result, score=score, label=label, lead_hours=lead_hours))


def plot_rank_histogram(
    axes: Axes, result: Verification, *, basin: str | None = None, lead_hours: Leads = None
) -> None:
    """Draw the rank histogram on `axes`, or the PIT histogram if the forecast has quantiles.

    The height is the frequency of each rank divided by its expected frequency, so a reliable forecast is flat at 1.
    `basin` and `lead_hours` must have been verified in detail in `result`. The defaults are the first such basin, and
    the first, a middle and the last lead time.
    """
    draw_chart(axes, diagrams.rank_histogram(result, basin=basin, lead_hours=lead_hours))


def plot_predictive_qq(axes: Axes, result: Verification, *, basin: str | None = None, lead_hours: Leads = None) -> None:
    """Draw the predictive Q-Q plot on `axes`: the share of observations below each forecast quantile.

    A reliable forecast follows the diagonal. `result`, `basin` and `lead_hours` are as in `plot_rank_histogram`.
    """
    draw_chart(axes, diagrams.predictive_qq(result, basin=basin, lead_hours=lead_hours))


def plot_widths(axes: Axes, result: Verification, *, basin: str | None = None) -> None:
    """Draw the distribution of the 90 % interval's width, in `result.units`, by lead time on `axes`.

    The chart shows the median width, its interquartile range, and its 5 % and 95 % quantiles. `basin` is by default the
    first that was verified in detail.
    """
    draw_chart(axes, diagrams.widths(result, basin=basin))


def plot_reliability(
    axes: Axes, result: Verification, *, basin: str | None = None, event: str | None = None, lead_hours: Leads = None
) -> None:
    """Draw the reliability diagram on `axes`: an event's observed frequency against its forecast probability.

    The number of cases is written above each bin. `event` is the name of a verified event, such as `above_q0.95`, and
    by default the first. `result`, `basin` and `lead_hours` are as in `plot_rank_histogram`.
    """
    draw_chart(axes, diagrams.reliability(result, basin=basin, event=event, lead_hours=lead_hours))


def plot_roc(
    axes: Axes, result: Verification, *, basin: str | None = None, event: str | None = None, lead_hours: Leads = None
) -> None:
    """Draw the ROC curve on `axes`: the hit rate against the false alarm rate, for every warning probability.

    The legend gives the area under each curve. The arguments are those of `plot_reliability`.
    """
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
    """Draw the relative economic value against the cost-loss ratio on `axes`.

    Each user is assumed to act when the event's probability is above their cost-loss ratio. `form` is `usual` or
    `verkade`, as in `scores.economic_value`. The other arguments are those of `plot_reliability`.
    """
    draw_chart(axes, diagrams.economic_value(result, basin=basin, event=event, lead_hours=lead_hours, form=form))
