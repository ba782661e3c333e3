"""This module adds dimensions of length one to a variable without reading it from its file."""

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing


class _Expanded(BackendArray):
    def __init__(self, variable: xr.Variable, dims: tuple[str, ...]) -> None:
        self.variable, self.dims, self.dtype = variable, dims, variable.dtype
        self.shape = tuple(variable.sizes.get(dim, 1) for dim in dims)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        keys = dict(zip(self.dims, key, strict=True))
        piece = self.variable.isel({dim: keys.pop(str(dim)) for dim in self.variable.dims}).load()
        dims = [dim for dim in self.dims if dim in keys or dim in piece.dims]
        return piece.set_dims(dims).isel(keys).values


def with_dims(variable: xr.Variable, dims: tuple[str, ...]) -> xr.Variable:
    """`variable` on `dims`, in that order. Unlike `set_dims`, this leaves it on disk."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Expanded(variable, dims)), variable.attrs)
