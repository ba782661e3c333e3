"""This module runs a function that releases the GIL on several threads at once."""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import torch

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@cache
def _torch_team() -> Any:
    """The entry to torch's own OpenMP threads, where it has GNU's."""
    return getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None) if sys.platform == "linux" else None


def on_threads(work: Callable[[], None], threads: int) -> None:
    """Torch's threads spin for a while after each operation, and would take the cores from any others; so use them."""
    if threads < 2:
        work()
    elif team := _torch_team():
        errors: list[BaseException] = []

        def guarded(_: object) -> None:
            try:
                work()
            except BaseException as error:  # nothing can be raised through the C library
                errors.append(error)

        team(_Callback(guarded), None, ctypes.c_uint(threads), ctypes.c_uint(0))
        if errors:
            raise errors[0]
    else:
        with ThreadPoolExecutor(threads) as pool:
            for each in [pool.submit(work) for _ in range(threads)]:
                each.result()
