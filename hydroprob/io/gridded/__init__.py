"""This package opens gridded weather and flow (GRIB, Zarr, NetCDF) and averages it over catchment outlines.

It needs the optional dependencies of the extra `grids`.
"""

from hydroprob.io.gridded.means import basin_means, cell_at
from hydroprob.io.gridded.opening import is_grid_file, open_grid

__all__ = ["basin_means", "cell_at", "is_grid_file", "open_grid"]
