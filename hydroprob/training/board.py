"""This module writes to TensorBoard: one run per fit, and HBV's parameters and flow after the training."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure

from hydroprob.durations import YEAR
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.method import HeldOutSample
from hydroprob.report.page import plain
from hydroprob.scores import nse
from hydroprob.training.setup import TrainingSetup

BLUE = "#0072B2"
MOST_DRAWN_STEPS = 730


class BoardRun:
    """The run `name` in the folder `out`/tensorboard. Of several processes, the first alone writes it."""

    def __init__(self, out: Path, name: str) -> None:
        self.logger = TensorBoardLogger(out / "tensorboard", name=name, version="", default_hp_metric=False)
        self.writer: Any = self.logger.experiment

    def add_scores(self, scores: Mapping[str, float], step: int) -> None:
        self.logger.log_metrics(scores, step)

    def add_sample(self, sample: HeldOutSample, step: int) -> None:
        """A hydrograph, and a reliability diagram if the sample has quantiles."""
        if sample.observed.isfinite().any():
            self.writer.add_figure("hydrograph", hydrograph(sample, "Held-out days"), step, close=False)
            if len(sample.levels) > 1:
                self.writer.add_figure("reliability", reliability_diagram(sample), step, close=False)

    def close(self, hyperparameters: Mapping[str, Any], results: Mapping[str, float]) -> None:
        """`results` stand beside the hyperparameters in TensorBoard's table of runs."""
        shown = {key: each if isinstance(each, int | float) else str(each) for key, each in hyperparameters.items()}
        self.logger.log_hyperparams(shown, dict(results))
        self.writer.close()


def hydrograph(sample: HeldOutSample, title: str) -> Figure:
    """The last stretch of the first series that has observations, with its median and its 90 % interval."""
    row = int(sample.observed.isfinite().any(1).int().argmax())
    known = sample.observed[row].isfinite().nonzero()[:, 0]
    last = int(known[-1]) + 1
    steps = slice(int(known[known >= last - MOST_DRAWN_STEPS][0]), last)
    time = (sample.days[steps].cpu().numpy() * 86400).round().astype("int64").astype("datetime64[s]")
    quantiles, levels = sample.quantiles[row, steps].float().cpu().numpy(), np.array(sample.levels)
    low, median, high = (quantiles[:, np.abs(levels - each).argmin()] for each in (0.05, 0.5, 0.95))
    figure = Figure(figsize=(10, 3.5), dpi=80)
    axes = figure.subplots(gridspec_kw={"left": 0.07, "right": 0.98})
    if len(levels) > 1:
        axes.fill_between(time, low, high, color=BLUE, alpha=0.25, linewidth=0, label="90 % interval")
    axes.plot(time, median, color=BLUE, linewidth=1, label="median, one step ahead" if len(levels) > 1 else "simulated")
    axes.plot(time, sample.observed[row, steps].cpu(), color="black", linewidth=1, label="observed")
    axes.set(title=plain(title), ylabel=f"flow ({sample.unit})")
    axes.legend(loc="upper right")
    return figure


def reliability_diagram(sample: HeldOutSample) -> Figure:
    """For each quantile level, the share of the observations that lie at or below that quantile."""
    is_known = sample.observed.isfinite() & sample.quantiles.isfinite().all(-1)
    shares = (sample.observed[is_known, None] <= sample.quantiles[is_known]).float().mean(0).cpu()
    figure = Figure(figsize=(4.5, 4.5), dpi=80)
    axes = figure.subplots(gridspec_kw={"left": 0.15})
    axes.plot([0, 1], [0, 1], color="grey", linewidth=1)
    axes.plot(sample.levels, shares, color=BLUE, marker="o", markersize=3)
    axes.set(title="Held-out days, one step ahead", xlabel="quantile level", ylabel="share of observations below")
    return figure


@torch.no_grad()
def show_hydrology(setup: TrainingSetup, out: Path) -> None:
    """The run `hydrology`: the finished model's parameters, and its simulation of the first basin."""
    chain, series = setup.chain, setup.series.of_basins(slice(1))
    simulated = chain.hydrology.run(series, held_out=True).simulated
    if simulated is None:
        return
    writer = BoardRun(out, "hydrology").writer
    if isinstance(chain.hydrology, HBVHydrology):
        parameters = setup.series.stats.parameters.cpu()
        for name, values in zip(chain.hydrology.model.names, parameters.unbind(-1), strict=True):
            writer.add_scalar(f"hbv/{name}", values.median())
            writer.add_histogram(f"hbv/{name}/all", values)
    writer.add_scalar("hbv/nse_first_basin", nse(series.observed, simulated)[0])
    last = int(series.observed[0].isfinite().nonzero()[-1]) + 1
    year = slice(max(setup.first, last - series.steps(YEAR)), last)
    sample = HeldOutSample.of_simulation(series.days[year], series.observed[:, year], simulated[:, year], series.unit)
    writer.add_figure("hydrograph", hydrograph(sample, f"{series.ids[0]}: the end of the training"), close=False)
    writer.close()
