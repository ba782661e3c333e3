"""This module builds lazy variables, which compute only the values that are accessed."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

Reader = Callable[[dict[str, np.ndarray]], np.ndarray]


class _OnDemand(BackendArray):
    def __init__(self, sizes: Mapping[str, int], dtype: np.dtype, read: Reader) -> None:
        self.dims, self.shape, self.dtype, self.read = tuple(sizes), tuple(sizes.values()), dtype, read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._outer)

    def _outer(self, key: tuple) -> np.ndarray:
        positions = [np.arange(size)[each] for size, each in zip(self.shape, key, strict=True)]
        shape = [len(each) for each in positions if each.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        return self.read(dict(zip(self.dims, map(np.atleast_1d, positions), strict=True))).reshape(shape)


def on_demand(sizes: Mapping[str, int], dtype: Any, read: Reader, attrs: Mapping, chunks: Mapping) -> xr.Variable:
    """A variable for which `read` takes the wanted positions along each dimension, and returns their block.

    `chunks` says how many positions along a dimension cost no more to read than one.
    """
    data = indexing.LazilyIndexedArray(_OnDemand(sizes, np.dtype(dtype), read))
    return xr.Variable(tuple(sizes), data, dict(attrs), {"preferred_chunks": dict(chunks)})


def as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """Neighbouring positions as a slice, which files serve far faster than a list."""
    return slice(int(positions[0]), int(positions[-1]) + 1) if (np.diff(positions) == 1).all() else positions
