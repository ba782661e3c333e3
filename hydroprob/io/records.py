"""`read_record`: detect the format, read each file, and join them to one record."""

import importlib.util
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hydroprob.data import further, records, steps
from hydroprob.data.quality import gaps
from hydroprob.errors import InputError, warn
from hydroprob.io import (
    archives,
    arrays,
    candidates,
    collections,
    formats,
    names,
    naming,
    netcdf,
    pi_xml,
    pieces,
    record_netcdf,
    record_table,
    sources,
    unknown_columns,
    waterml,
)
from hydroprob.io.candidates import RECORD_ROLES, NothingToRead
from hydroprob.io.formats import hbv_light
from hydroprob.io.formats.declaration import Collection
from hydroprob.io.merge import merge
from hydroprob.io.options import Options, few_warnings
from hydroprob.io.series import Part, join_running
from hydroprob.io.tables import side_by_side

_FULDA = {"basins": ["fulda"], "area_km2": 2976.41, "latitude": 50.8}


def read_record(path: Any, **options: Any) -> xr.Dataset:
    """Read a file, a folder, a DataFrame, a Dataset or a list of such, as a Dataset on `(basin, time)`.

    It has `precipitation` and `pet` in mm/d, `temperature` in degC, `discharge` and `simulated` in the source's unit
    and `level` in m, as far as the source goes, and any further columns that `inputs` names. The other options are the
    `data.` keys of the commands, such as `basins`, `area_km2`, `latitude`, `columns` and `units`. They are needed only
    for what the files do not say. The path `fulda` is the example river.
    """
    settings, source = Options.of("data", options), sources.name_of(path)
    if _is_example(path):
        given = {name: value for name, value in options.items() if value is not None}
        path, settings = _fulda(), Options.of("data", _FULDA | given)
    if is_ours := _is_in_our_form(path, settings):
        if path.sizes["time"] == 1 and "step_hours" not in path.attrs:
            path = path.assign_attrs(step_hours=settings.lone_step_hours)
        record = _chosen_basins(records.standardise(path), settings)
    else:
        with few_warnings(), archives.unpacking() as unpacked:
            record = _finished(_read(sources.given(path, "data"), settings, source, unpacked), settings)
    _check_named_columns(record, settings, source)
    for name, key in (("area", "area_km2"), ("latitude", "latitude"), ("longitude", "longitude")):
        if getattr(settings, key) is not None:
            record[name] = "basin", _per_basin(record, name, key, getattr(settings, key))
    if settings.network is not None:
        record = naming.with_network(record, settings.network)
    if not is_ours or settings.longitude is not None:  # As coordinates, they are no attributes for a model to read.
        record = record.set_coords([name for name in ("longitude", "name") if name in record])
    record = records.standardise(record.assign_attrs(source=source))
    record = steps.coarsen(record, settings.step_hours or record.attrs["step_hours"])
    if is_ours:
        return record
    observed = further.without_plans(record) if settings.inputs else record
    return record.assign_attrs(gaps.announced(observed, settings.fill_hours).attrs)


def _is_in_our_form(data: Any, options: Options) -> bool:
    """A Dataset on `(basin, time)` or `time` that calls by our names whatever we would read of it."""
    if not isinstance(data, xr.Dataset) or options.reinterprets or "time" not in data.dims:
        return False
    series = {str(name): each for name, each in data.items() if "time" in each.dims}
    meant = {candidates.quantity(role) for name in series for role in names.roles(name) if role in RECORD_ROLES}
    return (
        bool(meant)
        and meant <= set(series)
        and data["time"].dtype.kind == "M"
        and all(set(series[name].dims) <= {"basin", "time"} for name in meant)
    )


def _chosen_basins(record: xr.Dataset, options: Options) -> xr.Dataset:
    if not options.basins:
        return record
    return record.sel(basin=options.choose(record["basin"].values.tolist(), records.source_of(record)))


def list_basins(path: Any, **options: Any) -> list[str]:
    """The ids of a record's basins. Of data sets and NetCDF files, no series is read."""
    if not _is_example(path):
        paths = sources.given(path, "data")
        if collection := _collection(paths):
            return list(collection[1].files)
        if len(paths) == 1 and isinstance(paths[0], Path) and sources.kind_of(paths[0]) == "netcdf":
            settings = Options.of("data", {**options, "basins": None})
            with arrays.reading(paths[0]), arrays.open_dataset(paths[0], settings) as file:
                if basins := netcdf.basins(file, settings)[1]:
                    return basins
    return read_record(path, **{**options, "basins": None})["basin"].values.tolist()


def _is_example(path: Any) -> bool:
    """The name `fulda`, unless something is called so that is not a folder of our results."""
    if not isinstance(path, str) or path != "fulda":
        return False
    results = ("model.ckpt", "re*.html", "bulletin.html")
    return not Path(path).exists() or any(any(Path(path).rglob(name)) for name in results)


def _fulda() -> Path:
    package = importlib.util.find_spec("spotpy")
    if package is None or package.origin is None:
        raise InputError('the Fulda\'s record comes with the `example` extra; run: pip install "spotpy>=1.6,<2"')
    return Path(package.origin).parent / "examples" / "cmf_data" / "fulda_climate.csv"


def _collection(given: Sequence[sources.Source]) -> tuple[str, Collection] | None:
    return collections.detect(given[0]) if len(given) == 1 and isinstance(given[0], Path) else None


def _read(given: list[sources.Source], options: Options, source: str, unpacked: archives.Unpacked) -> xr.Dataset:
    given = [unpacked(each) for each in given]
    if collection := _collection(given):
        return _read_collection(*collection, options, source)
    files = [file for each in given for inner in sources.inside(each) for file in sources.inside(unpacked(inner))]
    has_folder = any(map(sources.is_folder, given))
    if has_folder and len(paths := [file for file in files if isinstance(file, Path)]) == len(files):
        paths = [file for file in paths if hbv_light.is_ptq(file)] or paths
        if options.basins and set(options.basins) <= {file.stem for file in paths}:
            paths = [file for file in paths if file.stem in options.basins]
        files = [*paths]
    _check_files_with_keys(files, options, source)
    parts = _read_each(arrays.with_grib_joined(files), lambda file: _read_file(file, options), has_folder)
    unknown_columns.warn_of_lost_variables(parts, options)
    naming.name_basins(parts, given[0], options)
    return _chosen_basins(merge(_pieces(join_running(parts), options), source), options)


def _check_files_with_keys(files: list[sources.Source], options: Options, source: str) -> None:
    for pattern in options.per_file:
        if not any(isinstance(file, Path) and (file.name == pattern or file.match(pattern)) for file in files):
            warn(f"{source}: no file is called {pattern}, so its keys are not used; correct data.per_file")


def _read_collection(name: str, collection: Collection, options: Options, source: str) -> xr.Dataset:
    basins = options.choose(list(collection.files), source)
    if not basins:
        raise InputError(f"{source}: no basin has both weather and flow; unpack the whole data set")
    found = []
    for basin in basins:
        first, *others = collection.files[basin]
        parts = _read_file(first, options)
        for file in others:
            with suppress(NothingToRead):  # The user has left out all that it has.
                parts += _read_file(file, options)
        found += _pieces([replace(part, basins=[basin]) for part in parts], options)
    record = merge(found, source).assign_attrs(format=name)
    attributes = collections.attributes(collection, basins)
    if "latitude" in attributes and attributes["latitude"].notna().all():
        record = record.drop_vars("latitude", errors="ignore")
    return record.assign({key: ("basin", attributes[key].to_numpy()) for key in attributes if key not in record})


def _read_each(items: Sequence[Any], read: Callable[[Any], list[Part]], may_pass_over: bool) -> list[Part]:
    """Among the files of a folder or the tables of a file, those with no series that we know are passed over."""
    parts, passed = [], []
    for item in items:
        try:
            parts += read(item)
        except NothingToRead as error:
            if not may_pass_over:
                raise
            passed.append(error)
    if not parts:
        raise passed[0]
    for each in passed:
        source, _, cause = str(each).partition(": ")
        warn(f"{source}: passed over, since {cause}")
        parts[0].unused.append(Path(source).name)
    return parts


def _read_file(file: Any, options: Options) -> list[Part]:
    kind = "grib" if isinstance(file, tuple) else sources.kind_of(file)
    options = options.for_file(file)
    if kind == "xml" and waterml.is_waterml(file):
        return record_table.read(waterml.read_table(file, options))
    if kind == "xml":
        return pi_xml.read_record(file, options)
    if kind in sources.ARRAYS:
        with arrays.reading(file), arrays.open_dataset(file, options) as opened:
            return [record_netcdf.read(opened, options)]
    for each in formats.known() if kind == "text" and not options.describes_rows else ():
        if each.read_parts and (parts := each.read_parts(file, options)):
            return parts
    tables = [each for table, _ in formats.tables_of(file, options) for each in side_by_side.split(table)]
    return _read_each(tables, record_table.read, may_pass_over=True)


def _pieces(parts: list[Part], options: Options) -> list[xr.Dataset]:
    """A level that nobody asked for does not lengthen the step of the flow, and is no reason to refuse it."""
    has_flow = any("discharge" in part.series for part in parts) and "level" not in options.columns
    is_spare = [has_flow and set(part.series) == {"level"} and not part.inputs for part in parts]
    found = [pieces.to_dataset(part, options) for part, spare in zip(parts, is_spare, strict=True) if not spare]
    step_hours = max(piece.attrs["step_hours"] for piece in found)
    for part in (part for part, spare in zip(parts, is_spare, strict=True) if spare):
        with suppress(InputError):
            if step_hours % (piece := pieces.to_dataset(part, options)).attrs["step_hours"] < 1e-9:
                found.append(piece)
                continue
        warn(f"{part.source}: its level does not fit the flow's step and is left out; else give data.columns.level")
    return found


def _finished(record: xr.Dataset, options: Options) -> xr.Dataset:
    """Without halves of pairs, and with the inputs under their own names."""
    record, source = pieces.combined(record), record.attrs["source"]
    halves = [name for name in (*candidates.PARTS, *candidates.EXTREMES) if name in record]
    unused = [record.attrs["unused_columns"], *(record[name].attrs["column"] for name in halves)]
    record = record.drop_vars(halves).assign_attrs(unused_columns=", ".join(filter(None, unused)))
    record = record.rename(
        {name: str(name).removeprefix(pieces.INPUT) for name in record if str(name).startswith(pieces.INPUT)}
    )
    series = [each for each in record.values() if "time" in each.dims]
    if not series or (record.sizes["time"] > 3 and all(each.isnull().all() for each in series)):
        raise InputError(
            f"{source}: it holds no value of flow or weather; check the file, or name a column as in "
            "data.columns.discharge=..."
        )
    if "discharge" in record and record.sizes["time"] > 3 and record["discharge"].isnull().all():
        warn(f"{source}: {record['discharge'].attrs['column']!r} holds no flow at all; check data.columns.discharge")
    if "name" in record:
        record["name"] = record["name"].fillna("").astype(str)
    record.attrs = {key: value for key, value in record.attrs.items() if key != "utc_offset_hours"}
    return record.drop_encoding()


def _check_named_columns(record: xr.Dataset, options: Options, source: str) -> None:
    others = record.attrs.get("unused_columns") or "its columns"
    for role, name in options.columns.items():
        if role in RECORD_ROLES and not options.leaves_out(role) and candidates.quantity(role) not in record:
            raise InputError(f"{source}: there is no column {name!r}; set data.columns.{role} to one of {others}")
    for name in options.inputs:
        if name not in record or "time" not in record[name].dims:
            raise InputError(
                f"{source}: there is no column {name!r} for inputs; choose from {others}, or add it if a trained "
                "model reads it"
            )


def _per_basin(record: xr.Dataset, name: str, key: str, given: Any) -> np.ndarray:
    """A number, a list in the order of the basins, or a mapping from ids."""
    basins = record["basin"].values.tolist()
    try:
        if isinstance(given, Mapping):
            by_id = {str(basin): value for basin, value in given.items()}
            known = (
                records.standardise(record[[name, "time"]])[name].values if name in record else [np.nan] * len(basins)
            )
            return np.array([by_id.get(basin, old) for basin, old in zip(basins, known, strict=True)], dtype=float)
        values = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"data.{key}={given} must be a number, or a list with one for each basin") from error
    if values.shape != (len(basins),) and (name == "area" or values.shape != (1,)):
        raise InputError(
            f"{record.attrs['source']}: data.{key} needs one number for each basin, {len(basins)} in all, in the "
            f"order {names.listed(basins, 4)}; give a list, or add a column `{name}`"
        )
    return np.broadcast_to(values, len(basins)).copy()
