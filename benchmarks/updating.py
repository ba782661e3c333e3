"""What state updating does to raw HBV's error on the Swiss rivers' development years, with observed weather."""

import warnings

import numpy as np
import pandas as pd
import torch

from benchmarks.common import parser
from hydroprob import io
from hydroprob.calibration.degl import DEGL
from hydroprob.calibration.problem import Problem
from hydroprob.data.tensors import from_record
from hydroprob.hbv import HBV
from hydroprob.updating.direct import DirectUpdating
from hydroprob.updating.enkf import EnsembleKalmanFilter
from hydroprob.updating.none import OpenLoop

LEADS = (1, 3, 10)


def main() -> None:
    data = parser(__doc__).parse_args().data
    with warnings.catch_warnings(action="ignore"):
        record = io.read_record(data / "camels-ch").sel(time=slice("1997-10-01", "2014-09-30"))
    series = from_record(record, list(range(record.sizes["basin"])), "mm/d", "hamon", torch.device("cpu"), "this")
    forcing, observed = series.forcing, series.observed
    first, end = np.searchsorted(series.time, np.array(["1999-10-01", "2008-10-01"], "datetime64[ns]"))
    training = torch.full_like(observed, torch.nan)
    training[:, first:end] = observed[:, first:end]
    issue = torch.arange(end - 1, len(series.time) - max(LEADS))
    ahead = issue[:, None] + torch.arange(1, max(LEADS) + 1)
    updaters = {"none": OpenLoop(), "enkf": EnsembleKalmanFilter()}
    updaters |= {f"direct, {share}": DirectUpdating(share) for share in ("flow", "store", "model")}

    for variant in ("routed", "benninga"):
        model, errors = HBV(variant=variant), {}
        problem = Problem(model, forcing[:, :end], training[:, :end], "balanced_nse")
        parameters = model.from_unit(DEGL(20_000)(problem, torch.Generator().manual_seed(0))[:, :1])
        run = (model, forcing, parameters, model.simulate(forcing[:, None], parameters))
        for name, updater in updaters.items():
            updater.fit(*run, training)
            states = updater(*run, observed, issue, series.days, series.basin)
            flow = model(forcing[:, ahead], parameters, states[:, 0])[0]
            errors[name] = (flow - observed[:, ahead]).abs().nanmean(1)
        ratios = {name: (each / errors["none"]).median(0).values.tolist() for name, each in errors.items()}
        print(f"\n{variant} HBV: mean absolute error as a share of the open loop's, median river, by lead")
        print(pd.DataFrame(ratios, range(1, max(LEADS) + 1)).loc[list(LEADS)].T.round(2).to_string())


if __name__ == "__main__":
    main()
