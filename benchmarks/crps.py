"""The ensemble CRPS beside properscoring's numba kernel, and its memory as the members grow."""

import numpy as np
import properscoring
import torch
from torch.profiler import ProfilerActivity, profile

from benchmarks.common import best_seconds
from hydroprob.scores import crps_ensemble

CASES, MEMBERS = 500_000, 51


def allocated_megabytes(members: int, cases: int = 2000) -> float:
    """All that torch allocates for the score and its gradient, which bounds the peak."""
    observed, ensemble = torch.rand(cases), torch.rand(cases, members, requires_grad=True)
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as run:
        crps_ensemble(observed, ensemble).sum().backward()
    return sum(max(event.self_cpu_memory_usage, 0) for event in run.events()) / 1e6


def main() -> None:
    random = np.random.default_rng(0)
    for dtype in (np.float32, np.float64):
        observed = random.lognormal(size=CASES).astype(dtype)
        members = random.lognormal(size=(CASES, MEMBERS)).astype(dtype)
        arrays, tensors = (observed, members), (torch.from_numpy(observed), torch.from_numpy(members))
        np.testing.assert_allclose(crps_ensemble(*tensors), properscoring.crps_ensemble(*arrays), rtol=1e-4)
        ours = best_seconds(lambda given=tensors: crps_ensemble(*given))
        theirs = best_seconds(lambda given=arrays: properscoring.crps_ensemble(*given))
        print(f"{dtype.__name__}: hydroprob {ours:.3f} s, properscoring {theirs:.3f} s: {theirs / ours:.1f} times")
    for members in (50, 500, 5000):
        megabytes = allocated_megabytes(members)
        print(f"{members} members, with gradients: {megabytes:.0f} MB allocated, {megabytes / members:.3f} a member")


if __name__ == "__main__":
    main()
