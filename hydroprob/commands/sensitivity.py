"""`hydroprob sensitivity` shows which of HBV's parameters matter for a river."""

from pathlib import Path

from hydroprob import io
from hydroprob.commands import Config, output
from hydroprob.options import whole_number
from hydroprob.report import page
from hydroprob.report.sensitivity import write_sensitivity
from hydroprob.training.screening import sensitivity


def run(config: Config) -> None:
    plots = whole_number("plots", config["plots"], 0)
    found = sensitivity(config=config)
    with output(config, "sensitivity.csv") as path:
        io.write_csv(found.table, path)
    with output(config, "sensitivity.html") as path:
        write_sensitivity(found.table, found.means, path, source=found.source, summary=found.summary, plots=plots)
    shown = found.table.drop(columns="basin") if found.table["basin"].nunique() == 1 else found.means
    shown = shown.astype(dict.fromkeys(shown.select_dtypes("float32"), float))
    print(shown.to_string(index=False, float_format=page.number), found.summary, sep="\n\n")
    print(f"Plots: {Path(config['out']) / 'sensitivity.html'}")
