"""`hydroprob peaks` reports the height and timing of flood peaks in ensemble forecasts."""

from functools import partial

from hydroprob import advice
from hydroprob.commands import Config, advising
from hydroprob.report.decision_plots import plot_peak_boxes
from hydroprob.report.terminal import show_peaks


def run(config: Config) -> None:
    forecasts, record = advising.read_inputs(config, "peaks")
    options = ("target", "preset", "settings", "variable", "parameter_sets", "sets_adjacent")
    peaks = advice.peaks(forecasts, record, **{key: config[key] for key in options}, **config["periods"])
    plots = [partial(plot_peak_boxes, peaks=peaks, method=each, **config["plot"]) for each in ("classic", "multi")]
    advising.write_figure(config, "peaks.png", plots)
    tables = {"peaks.csv": peaks.boxes, "observed_peaks.csv": peaks.observed}
    tables |= {"peak_scores.csv": peaks.scores, "peak_settings.csv": peaks.settings}
    advising.write_tables(config, tables)
    show_peaks(peaks)
    advising.written(config, [*tables, "peaks.png"])
