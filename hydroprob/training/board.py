"""What TensorBoard shows of the finished chain: HBV's parameters and a hydrograph."""

from typing import Any

import torch
from matplotlib.figure import Figure

from hydroprob.durations import YEAR
from hydroprob.hydrology.hbv import HBVHydrology
from hydroprob.report.page import plain
from hydroprob.scores import nse
from hydroprob.training.setup import TrainingSetup


@torch.no_grad()
def show(setup: TrainingSetup, writer: Any) -> None:
    chain, series = setup.chain, setup.series.of_basins(slice(1))
    run = chain.hydrology.run(series, held_out=True)
    if isinstance(chain.hydrology, HBVHydrology):
        parameters = setup.series.stats.parameters.cpu()
        for name, values in zip(chain.hydrology.model.names, parameters.unbind(-1), strict=True):
            writer.add_scalar(f"hbv/{name}", values.median())
            writer.add_histogram(f"hbv/{name}/all", values)
    if run.simulated is None:
        return
    writer.add_scalar("hbv/nse_first_basin", nse(series.observed, run.simulated)[0])
    last = int((~series.observed[0].isnan()).nonzero()[-1]) + 1
    year = slice(max(setup.first, last - series.steps(YEAR)), last)
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(series.time[year], series.observed[0, year].cpu(), color="black", linewidth=1, label="observed")
    axes.plot(series.time[year], run.simulated[0, year].cpu(), color="#0072B2", linewidth=1, label="simulated")
    axes.set(title=plain(f"{series.ids[0]}: the last training year"), ylabel=f"flow ({series.unit})")
    axes.legend()
    writer.add_figure("hydrograph", figure, close=False)
