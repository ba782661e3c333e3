"""This module finds the parameters of HBV to which a river's fit is most sensitive."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch

from hydroprob import io, registry
from hydroprob.calibration.morris import Morris, sensitive
from hydroprob.data import periods
from hydroprob.data.quality import plausibility
from hydroprob.errors import InputError
from hydroprob.hydrology.calibrated import CalibratedHBV
from hydroprob.options import number_between
from hydroprob.settings import Config, defaults, resolve
from hydroprob.training.setup import TrainingSetup, training_setup

SHARED_KEYS = ("hydrology", "calibration", "periods", "seed")


@dataclass(frozen=True)
class Screening:
    """The result of `sensitivity`: the effect of each parameter, by basin and on average."""

    table: pd.DataFrame  # as sensitivity.csv: a row for each basin and parameter
    means: pd.DataFrame  # over the basins, the most sensitive parameter first
    summary: str
    source: str


def sensitivity(record: Any = None, period: Sequence[Any] | None = None, **settings: Any) -> Screening:
    """Calibrate HBV, screen its parameters by the Morris method, and return a `Screening`. No file is written.

    `record` is a path, a DataFrame or a Dataset, and `period` is the first and the last date of the calibration.
    `settings` are the keys of `hydroprob sensitivity --help`, given as for `hydroprob.train`.

    In the result, `table` has one row per basin and parameter. `mu_star` is the mean absolute effect on the
    calibration's objective, and `sigma` is the standard deviation of the effects. `sensitive` marks the fewest
    parameters that together hold the share `share` of all effects. `means` has the means of the basins, with the most
    sensitive parameter first, and `summary` states the result in words.
    """
    config = resolve("sensitivity", settings, record, period)
    morris = Morris(**config["morris"])
    share = number_between("share", config["share"], 0.01, 1)
    with registry.allowing(registry.targets_in(config)):
        setup = _setup(config)
    series, hydrology = setup.series, setup.chain.hydrology
    assert isinstance(hydrology, CalibratedHBV)
    model, problem = hydrology.model, hydrology.problem(series)
    period = " to ".join(map(periods.label, setup.metadata.period))

    best = hydrology.search(problem, torch.Generator().manual_seed(config["seed"]))[:, 0]
    found = morris(problem, best, torch.Generator().manual_seed(config["seed"]))
    shares = found.mu_star / found.mu_star.sum(1, keepdim=True).clamp(min=1e-30)
    columns = {"calibrated": problem.parameters(best), **found._asdict(), "share": shares}
    columns["sensitive"] = sensitive(shares, share)
    table = pd.concat(
        pd.DataFrame(
            {"basin": basin, "parameter": model.names, "unit": [each.unit.strip("-") for each in model.table]}
            | {name: values[row].numpy() for name, values in columns.items()}
        ).sort_values("mu_star", ascending=False, kind="stable")
        for row, basin in enumerate(series.ids)
    )

    overall = shares.mean(0)
    ranked = [model.names[at] for at in overall.argsort(descending=True, stable=True)]
    free = ranked[: int(sensitive(overall, share).sum())]
    override = f"hydrology.free={','.join(free)}"
    if model.variant == "benninga":
        override = f"hydrology=hbv_benninga {override}"
    fit = float(problem.score(best[:, None]).quantile(0.5))
    summary = (
        f"Calibrated on {period}, HBV reaches {problem.objective} {fit:.3f}"
        f"{f' on the median of {len(best)} basins' if len(best) > 1 else ''}. {len(free)} of its {len(ranked)} "
        f"parameters hold {share:.0%} of the effects on it. To calibrate only those, give train: {override}"
    )
    means = table.groupby("parameter").mean(numeric_only=True).loc[ranked].drop(columns="calibrated").reset_index()
    return Screening(table, means, summary, series.source)


def _setup(config: Config) -> TrainingSetup:
    """The years, basins and warm-up that `train` would calibrate on."""
    if config["choices"]["hydrology"] not in ("hbv", "hbv_benninga"):
        raise InputError("sensitivity screens HBV's own parameters; choose hydrology=hbv or hydrology=hbv_benninga")
    record = io.read_record(**config["data"])
    training = defaults("train") | {key: config[key] for key in SHARED_KEYS}
    setup = training_setup(record, training, "observed", None, torch.device("cpu"))
    plausibility.check(record)
    return setup
