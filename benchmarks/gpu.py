"""Check HBV's kernels, a training and a hindcast on a GPU against the CPU, and print how much faster they run.

All data are synthetic. `--device pretend` runs the same checks, smaller, on a device that computes on the CPU; its
times mean nothing. The exit code is 1 if a check fails.
"""

import argparse
import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
import xarray as xr

import hydroprob
from benchmarks.common import best_seconds, seconds
from hydroprob import scores
from hydroprob.data import synthetic
from hydroprob.hbv import HBV, cuda

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
TRAINING, TEST = ["2000", "2003"], ["2004", "2004"]
# The two trainings draw different random numbers, so only their skill can agree, and not their forecasts.
KERNEL_TOLERANCE, FORECAST_TOLERANCE, SKILL_TOLERANCE = 2e-3, 0.01, 0.1


class Result(NamedTuple):
    name: str
    difference: float
    tolerance: float
    cpu_seconds: float
    device_seconds: float

    @property
    def agrees(self) -> bool:
        return self.difference <= self.tolerance  # NaN does not

    def __str__(self) -> str:
        times = f"{self.cpu_seconds:9.3f} {self.device_seconds:9.3f} {self.cpu_seconds / self.device_seconds:9.1f}"
        return f"{self.name:<48} {self.difference:10.1e} {'yes' if self.agrees else 'NO':>6} {times}"


def kernel(device: torch.device, runs: int, days: int, varies: bool) -> Result:
    """Flows and gradients, by the mean difference over the mean size. Single runs may differ at a threshold."""
    generator = torch.Generator().manual_seed(0)
    weather = torch.rand(runs // 16, 1, days, 3, generator=generator)
    forcing = torch.stack([20 * weather[..., 0] ** 4, 25 * weather[..., 1] - 5, 3 * weather[..., 2]], dim=-1)
    unit = torch.rand(runs // 16, 16, len(HBV().names), generator=generator)
    beta = 1 + 3 * torch.rand(runs // 16, 16, days * varies, generator=generator)

    def on(place: torch.device | str) -> Callable[[], list[torch.Tensor]]:
        model, given = HBV().to(place), forcing.to(place)
        leaves = [each.to(place).requires_grad_() for each in (unit, beta)[: 1 + varies]]

        def work() -> list[torch.Tensor]:
            flow = model(given, model.from_unit(leaves[0]), varying={"beta": leaves[1]} if varies else None)[0]
            return [flow.detach(), *torch.autograd.grad(flow.square().sum(), leaves)]

        return work

    here, there = on("cpu"), on(device)
    differences = [(a - b.cpu()).abs().mean() / a.abs().mean() for a, b in zip(here(), there(), strict=True)]
    name = f"HBV with gradients, {runs} runs{', varying beta' * varies}"
    return Result(
        name, float(torch.stack(differences).max()), KERNEL_TOLERANCE, best_seconds(here, 2), best_seconds(there, 2)
    )


def crps(hindcast: xr.Dataset, record: xr.Dataset) -> float:
    observed = record["discharge"].reindex(time=np.unique(hindcast["valid_time"])).sel(time=hindcast["valid_time"])
    quantiles = torch.tensor(hindcast["discharge_quantile"].values)
    return float(scores.crps_quantiles(torch.tensor(observed.values), quantiles, LEVELS).nanmean())


def chain(device: torch.device, basins: int, keys: dict[str, Any], weather: str) -> list[Result]:
    record, places = synthetic.river(years=5, basins=basins), ("cpu", device)
    models: list[hydroprob.Forecaster] = []
    hindcasts: list[xr.Dataset] = []

    def train(place: Any) -> None:
        models.append(hydroprob.train(record, TRAINING, device=place, progress=False, **keys))

    def replay(place: Any) -> None:
        hindcasts.append(models[0].to(place).hindcast(record, TEST, weather, quantiles=LEVELS, traces=0))

    training_seconds = [seconds(lambda place=place: train(place)) for place in places]
    skills = [crps(each.to("cpu").hindcast(record, TEST, quantiles=LEVELS), record) for each in models]
    replay_seconds = [seconds(lambda place=place: replay(place)) for place in places]
    here, there = (each["discharge_quantile"] for each in hindcasts)
    difference = float((abs(here - there) / here.mean(["issue_time", "lead_time", "quantile"])).quantile(0.999))
    difference = difference if here.isnull().equals(there.isnull()) else np.inf
    return [
        Result(
            f"training {basins} basins, by the CRPS", abs(skills[1] / skills[0] - 1), SKILL_TOLERANCE, *training_seconds
        ),
        Result(f"a year's hindcast, weather={weather}", difference, FORECAST_TOLERANCE, *replay_seconds),
    ]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--device", default="cuda", help="cuda, cuda:1 or pretend")
    name = arguments.parse_args().device
    is_pretended, context = name == "pretend", nullcontext()
    if is_pretended:
        from tests.cuda.pretend_device import pretending

        context = pretending()
    elif not torch.cuda.is_available():
        sys.exit("error: there is no CUDA device here; to try this benchmark without one, give --device pretend")
    with context:
        device, results = torch.empty(0, device=name).device, []
        label = "a pretend device" if is_pretended else torch.cuda.get_device_name(device)
        print(f"{label}, beside {torch.get_num_threads()} threads of the CPU; torch {torch.__version__}")
        if not is_pretended and not cuda.usable(device):
            sys.exit("error: HBV's CUDA kernel cannot be used, for the reason in the warning above")
        print(f"{'':<48} {'difference':>10} {'agrees':>6} {'CPU (s)':>9} {'GPU (s)':>9} {'speed-up':>9}")
        for runs, varies in (
            [(32, True)] if is_pretended else [(64, False), (512, False), (16384, False), (16384, True)]
        ):
            results.append(kernel(device, runs, 1460, varies))
            print(results[-1], flush=True)
        small = {"leads": 2, "calibration.steps": 5, "hydrology.steps": 5, "postprocessor.network.steps_per_epoch": 2}
        of_chain = chain(device, 1, small, "observed") if is_pretended else chain(device, 16, {}, "climatology")
        print(*of_chain, sep="\n")
    sys.exit(not all(each.agrees for each in (*results, *of_chain)))


if __name__ == "__main__":
    main()
