"""Benninga's 50 000 runs of ten daily years: GLUE and DEGL, each beside the bare kernel on as many runs."""

import warnings

import torch

from benchmarks.common import best_seconds, parser
from hydroprob import io
from hydroprob.calibration.degl import DEGL
from hydroprob.calibration.glue import GLUE
from hydroprob.calibration.morris import Morris
from hydroprob.calibration.problem import Problem
from hydroprob.data.tensors import from_record
from hydroprob.hbv import HBV

RUNS, BATCH = 50_000, 1000


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--device", default="cuda" if torch.cuda.is_available() else "cpu")
    arguments.add_argument("--repeats", type=int, default=3)
    options = arguments.parse_args()
    device = torch.device(options.device)
    with warnings.catch_warnings(action="ignore"):
        record = io.read_record(options.data / "camels-ch", basins=["2044"]).sel(time=slice("1998-10-01", "2008-09-30"))
    series = from_record(record, [0], "mm/d", "hamon", device, "this benchmark")
    series.observed[:, :365] = torch.nan  # the first of the ten years is the warm-up
    print(f"The Thur, {len(series.time)} days, on {device} with {torch.get_num_threads()} threads")

    for variant, objective in (("benninga", "y"), ("routed", "nse"), ("routed", "balanced_nse")):
        problem = Problem(HBV(variant=variant).to(device), series.forcing, series.observed, objective)
        print(f"{variant} HBV, objective {objective}")
        report(problem, options.repeats)


def report(problem: Problem, repeats: int) -> None:
    model, found = problem.model, {}
    sets = model.from_unit(torch.rand(BATCH, len(model.names)).to(problem.forcing))
    kernel = best_seconds(lambda: model(problem.forcing, sets)) * RUNS / BATCH
    print(f"  kernel  {kernel:5.2f} s")
    for name, search in (("GLUE", GLUE(RUNS)), ("DEGL", DEGL(RUNS))):

        def work(name=name, search=search):
            found[name] = search(problem, torch.Generator().manual_seed(0))[:, :1]

        seconds = best_seconds(work, repeats)
        best = float(problem.score(found[name]))
        print(f"  {name}    {seconds:5.2f} s, {seconds / kernel:.1f} times the kernel; best objective {best:.3f}")
    seconds = best_seconds(lambda: Morris()(problem, found["DEGL"][:, 0], torch.Generator().manual_seed(0)), repeats)
    print(f"  Morris  {seconds:5.2f} s for 20 of 1000 trajectories, with gradients")


if __name__ == "__main__":
    main()
