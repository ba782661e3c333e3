"""This module opens NetCDF, GRIB, Zarr and Datasets, detects their format, and selects the requested location."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io import formats, netcdf, netcdf_files, sources
from hydroprob.io.options import Options

# The GRIB files of one run hold its members, leads and variables, and are opened together.
Arrays = Path | xr.Dataset | tuple[Path, ...]


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Tell in one line what the NetCDF library or xarray find wrong with a file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, KeyError, IndexError, OverflowError, AttributeError) as error:
        cause = str(getattr(error, "strerror", None) or error).strip().split("\n")[0][:120]
        if isinstance(source, xr.Dataset):
            raise InputError(f"{sources.name_of(source)}: its layout is unusual ({cause}); correct it") from error
        raise InputError(
            f"{sources.name_of(source)}: the NetCDF file is damaged, cut off or unusual ({cause}); get it again"
        ) from error


def with_grib_joined(files: Sequence[sources.Source]) -> list[sources.Source | tuple[Path, ...]]:
    gribs = tuple(each for each in files if isinstance(each, Path) and sources.kind_of(each) == "grib")
    others = [each for each in files if not (isinstance(each, Path) and each in gribs)]
    return [*others, gribs] if gribs else [*others]


def open_dataset(source: Arrays, options: Options) -> xr.Dataset:
    """The source, lazily, with fill values masked. Its attributes name its `source` and its `format`."""
    if isinstance(source, xr.Dataset):
        opened = source.copy()
        opened.set_close(None)
    elif isinstance(source, Path) and sources.kind_of(source) == "netcdf":
        opened = netcdf_files.open_lazily(source, decode_times=False, decode_timedelta=False, cache=False)
    else:
        from hydroprob.io import gridded

        opened = gridded.open_grid(source)
    name = sources.name_of(source)
    file = formats.adapt_arrays(_at_the_place(opened, options).assign_attrs(source=name), options)
    file.set_close(opened.close)
    return file


def _at_the_place(file: xr.Dataset, options: Options) -> xr.Dataset:
    """Of a grid, the mean over the outline or the cell at the point. A file beside it that is no grid stays."""
    has_point = options.latitude is not None and options.longitude is not None
    cells = [dim for dim, size in file.sizes.items() if netcdf.is_spatial(str(dim)) and size > 1]
    is_grid = cells or (not {"basin", "station", "stations"} & set(file.dims) and len(file.dims) > 2)
    if not ((options.outline is not None and is_grid) or (has_point and cells)):
        return file
    from hydroprob.io import gridded

    if options.outline is not None:
        return gridded.basin_means(file, options.outline, options.basins)
    return gridded.cell_at(file, options.latitude, options.longitude)
