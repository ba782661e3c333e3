"""Gridded weather and flow: GRIB, Zarr and NetCDF, averaged over catchment outlines. It needs the extra `grids`."""

from hydroprob.io.gridded.means import basin_means, cell_at
from hydroprob.io.gridded.opening import is_grid_file, open_grid

__all__ = ["basin_means", "cell_at", "is_grid_file", "open_grid"]
