"""This module reads dynamical.org's archives of GEFS and IFS ensemble forecasts, which are used for training."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io import gridded
from hydroprob.io.gridded.libraries import library
from hydroprob.services.client import Service
from hydroprob.services.settings import ARCHIVES, is_web_address

_UNITS = {"precipitation_surface": ("kg m-2 s-1", "mm/s"), "temperature_2m": ("degree_Celsius", "degC", "C")}
_LONGEST_LEAD = np.timedelta64(16, "D")


class Dynamical(Service):
    name = "dynamical.org"
    credit = "Past weather forecasts: NOAA's GEFS or ECMWF's IFS, processed by dynamical.org (CC BY 4.0)"

    def open(self, archive: str) -> xr.Dataset:
        """The rain and temperature of an archive, of which nothing but the axes is read yet."""
        library("zarr", "an archive of forecasts", "services")
        with self._reading(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*consolidated metadata")
            store = self._store(ARCHIVES[archive])
            dataset = xr.open_zarr(store, chunks=None, decode_timedelta=True, drop_variables=["valid_time"])
            dataset = dataset[list(_UNITS)].reset_coords(drop=True)
            for name, units in _UNITS.items():
                if (unit := dataset[name].attrs.get("units")) not in units:
                    raise self.error(self._address, f"it gives {name} in {unit}", "check services.addresses.dynamical")
            dataset = dataset.isel(lead_time=slice(int((dataset["lead_time"] <= _LONGEST_LEAD).sum())))
        dataset.encoding["source"] = f"{self.name}, {archive}"
        return dataset

    def over(self, dataset: xr.Dataset, outline: Path | None, latitude: float, longitude: float) -> xr.Dataset:
        """The mean over an outline, or else the cell at a point; still unread."""
        if outline is None:
            return gridded.cell_at(dataset, latitude, longitude)
        return gridded.basin_means(dataset, outline).isel(basin=0)

    def run(self, place: xr.Dataset, start: pd.Timestamp) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
        """One run: its times, and on `[time, member]` the rain since the time before (mm/h) and the degC."""
        with self._reading():
            run = place[list(_UNITS)].sel(init_time=start).compute().transpose("lead_time", "ensemble_member")
        rain, temperature = (run[name].values.astype(float) for name in _UNITS)
        return start + pd.TimedeltaIndex(run["lead_time"].values), rain * 3600, temperature

    @property
    def _address(self) -> str:
        return self.settings.addresses["dynamical"]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # Zarr, its codecs and Icechunk have no class of errors in common.
            raise self.error(self._address, f"the archive cannot be read ({error})") from None

    def _store(self, dataset_id: str) -> Any:
        """The address is the catalogue, a store, or a folder that holds `ID.zarr`."""
        address = self._address
        if not is_web_address(address):
            for path in (Path(address) / f"{dataset_id}.zarr", Path(address)):
                if gridded.is_grid_file(path):
                    return path
            raise InputError(f"{address}: it is no Zarr store, and has no {dataset_id}.zarr; check the address")
        if not urlsplit(address).path.endswith(".json"):
            return self._web_store(address)
        with self.understanding(address):
            children = [link["href"] for link in self.get_json(address)["links"] if link["rel"] == "child"]
            own = [urljoin(address, each) for each in children if dataset_id in each.replace(".json", "").split("/")]
            if not own:
                raise self.error(address, f"it does not list {dataset_id}", "check services.addresses.dynamical")
            assets = self.get_json(own[0])["assets"]
            if "icechunk" in assets:
                return self._icechunk_store(assets["icechunk"])
            return self._web_store(urljoin(own[0], assets["zarr"]["href"]))

    def _web_store(self, url: str) -> Any:
        from hydroprob.services.web_store import WebStore

        return WebStore(self, url)

    def _icechunk_store(self, asset: dict) -> Any:
        icechunk, endpoint = library("icechunk", "this archive", "services"), self.settings.addresses["dynamical_s3"]
        link, place = urlsplit(asset.get("href", "")), asset.get("icechunk:storage", {})
        storage = icechunk.s3_storage(
            bucket=place.get("bucket", link.netloc),
            prefix=place.get("prefix", link.path).strip("/"),
            region=place.get("region", "us-west-2"),
            anonymous=True,
            endpoint_url=endpoint,
            allow_http=endpoint is not None,
            force_path_style=endpoint is not None,
            network_stream_timeout_seconds=max(round(self.settings.timeout_seconds), 1),
        )
        retries = icechunk.StorageRetriesSettings(max_tries=self.settings.retries + 1)
        config = icechunk.RepositoryConfig(storage=icechunk.StorageSettings(retries=retries))
        try:
            return icechunk.Repository.open(storage, config).readonly_session("main").store
        except icechunk.IcechunkError as error:
            if int(icechunk.__version__.split(".")[0]) >= 2:
                raise
            cause = f"Icechunk {icechunk.__version__} cannot open archives in Icechunk's second format"
            remedy = 'install hydroprob[services] under Python 3.12 or later, with "icechunk>=2"'
            raise self.error(self._address, cause, f"{remedy}, or fetch without services.archive") from error
