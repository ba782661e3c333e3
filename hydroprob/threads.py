"""These helpers choose how many CPU threads a piece of work uses. Importing this module does not import torch."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

STEPS_PER_THREAD = 25_000  # With fewer basin steps than this for each, the threads wait more than they work.
FEWEST_THREADS = 2  # The network's layers keep a second thread busy, even for one daily river.


def avoid_spinning() -> None:
    """Let idle threads sleep. By default they spin, and beside other programs that can make a run many times slower.

    OpenMP reads this when torch is first imported. A policy that the user has set is left alone.
    """
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "2000")  # GNU's OpenMP, on Linux
        os.environ.setdefault("KMP_BLOCKTIME", "0")  # Intel's and LLVM's


@contextmanager
def for_work(basin_steps: int, threads: int | None = None) -> Iterator[None]:
    """Set torch's number of threads within the block: `threads`, or by default as many as the work can keep busy."""
    import torch

    usual = torch.get_num_threads()
    torch.set_num_threads(threads or min(usual, max(FEWEST_THREADS, basin_steps // STEPS_PER_THREAD)))
    try:
        yield
    finally:
        torch.set_num_threads(usual)
