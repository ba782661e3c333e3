"""Published data sets, as their folders lie: CAMELS-CH, CAMELS-DE, CAMELS-US and Caravan."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hydroprob.errors import InputError
from hydroprob.io import record_netcdf, record_table, tables
from hydroprob.io.options import Options
from hydroprob.io.series import Part, Series

# Attributes that need no gauge. Hydrological signatures are left out: they are computed from the flow of all years.
_ATTRIBUTES = re.compile(
    r"area|latitude|elevation_.*|slope_mean|p_mean|pet_mean|aridity|p_seasonality|frac_snow|(high|low)_prec_(freq|dur)"
    r"|soil_(depth_.*|porosity|conductivity)|max_water_content|(sand|silt|clay)_frac|frac_forest|(lai|gvf)_(max|diff)"
    r"|carbonate_rocks_frac|geol_permeability|(flat|steep)_area_perc|glac_area|moisture_index|seasonality"
    r"|(clay|silt|sand)_0_30cm_mean|(artificial_surfaces|agricultural_areas|forests_and_seminatural_areas)_perc"
)


@dataclass
class Collection:
    """A data set: each basin's main file, how to read it, and the tables of attributes."""

    format: str
    files: dict[str, Path]
    read: Callable[[Path, Options], list[Part]]
    attribute_tables: list[Path]

    def attributes(self, basins: list[str]) -> pd.DataFrame:
        found = pd.DataFrame(index=pd.Index(basins))
        for path in self.attribute_tables:
            table = tables.read_table(path)
            if "gauge_id" not in table:
                raise InputError(f"{path}: the column gauge_id is missing; restore the data set's own file")
            table = table.drop_duplicates("gauge_id").set_index("gauge_id").select_dtypes("number")
            table = table.rename(columns={"gauge_lat": "latitude"}).rename(columns=record_table.attribute_name)
            kept = table[[name for name in table if _ATTRIBUTES.fullmatch(str(name))]]
            found = found.combine_first(kept.reindex(basins))
        return found.reindex(basins)


def detect(folder: Path) -> Collection | None:
    def by_id(paths: Iterable[Path], pattern: str) -> dict[str, Path]:
        return {found[1]: path for path in sorted(paths) if (found := re.fullmatch(pattern, path.stem))}

    def matching(*patterns: str) -> list[Path]:
        return [path for pattern in patterns for path in sorted(folder.glob(pattern))]

    if files := by_id(folder.glob("time*series/observation_based/*.csv"), r"CAMELS_CH_obs_based_(\w+)"):
        kinds = ("topographic", "climate", "glacier")
        return Collection("CAMELS-CH", files, _camels_ch, matching(*(f"static*/CAMELS_CH_{k}_*.csv" for k in kinds)))
    if files := by_id(folder.glob("timeseries/*.csv"), r"CAMELS_DE_hydromet_timeseries_(\w+)"):
        kinds = ("topographic", "climatic", "soil", "landcover")  # type: ignore[assignment]
        return Collection("CAMELS-DE", files, _one_file, matching(*(f"CAMELS_DE_{k}_*.csv" for k in kinds)))
    if files := by_id(folder.glob("basin_mean_forcing/daymet/*/*.txt"), r"(\d+)_lump_cida_forcing_leap"):
        gauged = by_id(folder.glob("usgs_streamflow/*/*.txt"), r"(\d+)_streamflow_qc")
        files = {basin: files[basin] for basin in sorted(files) if basin in gauged}
        found = matching(*(f"camels_attributes*/camels_{k}.txt" for k in ("topo", "clim", "soil", "vege", "geol")))
        return Collection("CAMELS-US", files, lambda path, options: _camels_us(path, gauged, options), found)
    if files := by_id(matching("timeseries/csv/*/*.csv"), r"(\w+_.+)") | by_id(
        matching("timeseries/netcdf/*/*.nc"), r"(\w+_.+)"
    ):
        found = matching("attributes/*/attributes_other_*.csv", "attributes/*/attributes_caravan_*.csv")
        return Collection("Caravan", dict(sorted(files.items())), _one_file, found)
    return None


def containing(path: Path) -> Collection | None:
    """The data set that a single file belongs to, cut down to the file's basin."""
    path = path.resolve()
    if re.search(r"time_?series|basin_mean_forcing", str(path.parent)):
        for folder in path.parents[1:4]:
            collection = detect(folder)
            for basin, file in collection.files.items() if collection else ():
                if collection and file.stem == path.stem:
                    return replace(collection, files={basin: path})
    return None


def _one_file(path: Path, options: Options) -> list[Part]:
    return [(record_netcdf if path.suffix == ".nc" else record_table).read(path, options)]


def _camels_ch(path: Path, options: Options) -> list[Part]:
    """The observations, and of the simulation by PREVAH only the flow, unless the user names other columns."""
    parts = _one_file(path, options)
    simulation = path.parents[1] / "simulation_based" / path.name.replace("_obs_", "_sim_")
    if simulation.is_file() and options.columns.get("simulated", "").lower() != "none":
        unwanted = dict.fromkeys(("precipitation", "temperature", "pet", "discharge"), "none")
        named = {role: name for role, name in options.columns.items() if role not in parts[0].series}
        parts += _one_file(simulation, replace(options, columns=unwanted | named))
    return parts


def _camels_us(path: Path, gauged: dict[str, Path], options: Options) -> list[Part]:
    flow_path = gauged[path.name.partition("_")[0]]
    reading = path
    try:
        with path.open(encoding="utf-8") as file:
            area = [float(file.readline()) for _ in range(3)][2] / 1e6
            weather = pd.read_csv(file, sep=r"\s+", dtype=float).rename(columns=str.lower)
        weather_time = _days(weather[["year", "mnth", "day"]].to_numpy())
        series = {
            role: Series(weather[column].to_numpy()[None], unit, column)
            for role, column, unit in (
                ("precipitation", "prcp(mm/day)", "mm/d"),
                ("temperature_min", "tmin(c)", "degC"),
                ("temperature_max", "tmax(c)", "degC"),
            )
        }
        reading = flow_path
        flow = pd.read_csv(flow_path, sep=r"\s+", header=None, usecols=[1, 2, 3, 4], dtype=float).to_numpy()
        flow_time = _days(flow[:, :3])
    except (ValueError, KeyError) as error:
        raise InputError(f"{reading}: this is not the layout of CAMELS-US; restore the data set's own file") from error
    discharge = Series(np.where(flow[:, 3] == -999, np.nan, flow[:, 3])[None], "cfs", "streamflow")
    return [
        Part(str(path), "CAMELS-US", None, weather_time, series, {"area": [area]}),
        Part(str(flow_path), "CAMELS-US", None, flow_time, {"discharge": discharge}),
    ]


def _days(parts: np.ndarray) -> np.ndarray:
    """Dates from the columns year, month and day."""
    if not ((parts >= [1700, 1, 1]) & (parts <= [2200, 12, 31])).all():
        raise ValueError("not a date")
    year, month, day = parts.astype(int).T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    return (months.astype("datetime64[D]") + (day - 1)).astype("datetime64[ns]")
