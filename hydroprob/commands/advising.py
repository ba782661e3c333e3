"""This module reads the inputs and writes the tables and figures of the commands `peaks`, `warn` and `value`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import matplotlib
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroprob import io
from hydroprob.commands import Config, output
from hydroprob.errors import InputError
from hydroprob.report.page import STYLE


def read_inputs(config: Config, command: str) -> tuple[xr.Dataset, xr.Dataset | None]:
    if config["forecasts"]["path"] is None:
        raise InputError(f"{command} needs forecasts.path=...; see its --help")
    forecasts = io.read_forecasts(**config["forecasts"])
    return forecasts, None if config["data"]["path"] is None else io.read_record(**config["data"])


def write_tables(config: Config, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        with output(config, name) as path:
            io.write_csv(table, path)


def write_figure(config: Config, name: str, plots: Sequence[Callable[[Axes], object]]) -> None:
    """One panel per plot, above one another."""
    with matplotlib.rc_context(STYLE), output(config, name) as path:
        figure = Figure(figsize=(9, 3.3 * len(plots)), layout="constrained")
        for plot, ax in zip(plots, figure.subplots(len(plots), sharex=True, squeeze=False)[:, 0], strict=True):
            plot(ax)
        figure.savefig(path, dpi=130, metadata={"Software": None})


def written(config: Config, names: Sequence[str]) -> None:
    print(f"In {Path(config['out'])}: {', '.join(names)}")
