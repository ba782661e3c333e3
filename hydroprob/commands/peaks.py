"""`hydroprob peaks`: the height and timing of flood peaks in ensemble forecasts."""

from functools import partial

from hydroprob import advice
from hydroprob.commands import Config, advising
from hydroprob.data.periods import label
from hydroprob.report.decision_plots import plot_peak_boxes


def run(config: Config) -> None:
    forecasts, record = advising.read_inputs(config, "peaks")
    options = ("target", "preset", "settings", "variable", "parameter_sets", "sets_adjacent")
    peaks = advice.peaks(forecasts, record, **{key: config[key] for key in options}, **config["periods"])
    plots = [partial(plot_peak_boxes, peaks=peaks, method=each, **config["plot"]) for each in ("classic", "multi")]
    advising.write_figure(config, "peaks.png", plots)
    tables = {"peaks.csv": peaks.boxes, "observed_peaks.csv": peaks.observed}
    tables |= {"peak_scores.csv": peaks.scores, "peak_settings.csv": peaks.settings}
    advising.write_tables(config, tables)

    boxes, scores = peaks.boxes, peaks.scores[peaks.scores["count"] > 0]
    if boxes["issue_time"].nunique() == 1:
        shown = boxes.assign(peak_time=boxes["peak_time"].map(label)).dropna(axis="columns", how="all")
        columns = ["basin", "method", "share", "peak_time", "p25", "p50", "p75", "unit", "outcome"]
        advising.show("Boxes", shown.filter(columns))
    if not (boxes["method"] == "multi").any():
        print("No member has a flood peak.\n")
    keys = ["basin", "score", "unit"]
    by_method = scores.pivot(index=keys, columns="method", values="value").reset_index()
    advising.show("Scores", scores[keys].drop_duplicates().merge(by_method).rename_axis(columns=None))
    advising.written(config, [*tables, "peaks.png"])
