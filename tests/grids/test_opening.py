import sys

import numpy as np
import pytest
import xarray as xr

from hydroprob.errors import InputError
from hydroprob.io.gridded import basin_means, is_grid_file, open_grid
from tests.grids.synthetic import box, grid, write_grib

for name in ("shapely", "pyproj", "zarr", "eccodes"):
    pytest.importorskip(name)
LATITUDES, LONGITUDES = np.arange(50.0, 45, -1), np.arange(-3.0, 4)
ONES = np.ones((5, 7))


def rain(steps, value, **keys):
    return {"paramId": 228228, "stepType": "accum", "stepRange": steps, **keys}, value * ONES


def test_control_and_members_in_separate_grib_files_are_one_ensemble(tmp_path):
    write_grib(tmp_path / "fc.grib2", [rain(f"0-{h}", h) for h in (6, 12)], LATITUDES, LONGITUDES)
    members = [rain(f"0-{h}", h + n, number=n) for n in (2, 1) for h in (12, 6)]
    write_grib(tmp_path / "pf", members, LATITUDES, LONGITUDES, "grid_ccsds")
    write_grib(tmp_path / "next", [rain("0-6", 50, dataDate=20260102)], LATITUDES, LONGITUDES)
    assert is_grid_file(tmp_path / "pf")
    found = basin_means(open_grid(tmp_path), box(-1, 47, 1, 48))["tp"]
    assert found.dims == ("basin", "time", "step", "number")
    np.testing.assert_allclose(found[0], [[[6, 7, 8], [12, 13, 14]], [[50, np.nan, np.nan], [np.nan] * 3]], rtol=1e-5)
    assert found.attrs["GRIB_startStep"].tolist() == [0, 0]
    assert len(list(tmp_path.iterdir())) == 3


def test_grib_sums_that_restart_are_split_into_steps(tmp_path):
    fields = [rain("0-3", 1), rain("0-6", 3), rain("6-9", 4), rain("6-12", 12)]
    found = open_grid(write_grib(tmp_path / "Zürich", fields, LATITUDES, LONGITUDES))["tp"]
    assert found[:, 0, 0].values.tolist() == [1, 2, 4, 8]
    assert found.attrs["GRIB_startStep"].tolist() == [0, 3, 6, 9]


def test_grib_keeps_its_cells_in_place_and_its_bitmap(tmp_path):
    values = 270 + np.arange(35.0).reshape(5, 7)
    values[1, 2] = np.nan
    path = write_grib(tmp_path / "t", [({"paramId": 167, "step": 6}, values)], LATITUDES[::-1], LONGITUDES)
    found = open_grid(path)["t2m"]
    np.testing.assert_allclose(found, values, atol=0.01)
    assert basin_means(found.to_dataset(), box(-3.2, 45.9, -2.9, 46.1))["t2m"].values == pytest.approx([270])


def test_the_first_edition_and_a_reduced_gaussian_grid(tmp_path):
    import eccodes

    handle = eccodes.codes_grib_new_from_samples("reduced_gg_pl_32_grib1")
    latitudes = np.repeat(list(eccodes.codes_get_gaussian_latitudes(32)), eccodes.codes_get_array(handle, "pl"))
    for key, value in (("typeOfLevel", "surface"), ("paramId", 167), ("bitsPerValue", 16)):
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, 250 + latitudes)
    (tmp_path / "era").write_bytes(b"HEADING\r\n" + eccodes.codes_get_message(handle) + bytes(50))
    means = basin_means(open_grid(tmp_path / "era"), box(-10, 40, 10, 44))
    assert means["t2m"].values == pytest.approx([292], abs=0.3)


def test_a_cut_grib_file_is_refused(tmp_path):
    path = write_grib(tmp_path / "cut", [rain("0-6", 1), rain("0-12", 2)], LATITUDES, LONGITUDES)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut: the GRIB file is damaged, cut off"):
        open_grid(path)


def test_a_sum_that_ends_before_its_run_began_is_refused(tmp_path):
    path = write_grib(tmp_path / "odd", [rain("0-6", 1, yearOfEndOfOverallTimeInterval=2007)], LATITUDES, LONGITUDES)
    with pytest.raises(InputError, match=r"odd: a field is valid .* before its run began"):
        open_grid(path)


def test_netcdf_and_zarr_are_joined_along_members_times_and_variables(tmp_path):
    whole = xr.concat([grid(LATITUDES, LONGITUDES, 4, seed) for seed in range(3)], "number").assign_coords(
        number=[0, 1, 2]
    )
    whole["temperature"] = -whole["precipitation"]
    whole.isel(number=0, drop=True).to_netcdf(tmp_path / "control.nc")
    members = whole.isel(number=[1, 2])
    members.isel(time=[0, 1]).to_zarr(tmp_path / "early.zarr", consolidated=False)
    later = members.isel(time=[2, 3]).assign_coords(time=("time", [0, 24], {"units": "hours since 2020-01-03"}))
    later[["precipitation"]].to_netcdf(tmp_path / "rain.nc")
    later[["temperature"]].transpose().to_netcdf(tmp_path / "heat.nc")
    assert [is_grid_file(tmp_path / name) for name in ("early.zarr", "rain.nc", ".")] == [True, False, False]
    joined = xr.decode_cf(open_grid(tmp_path))
    xr.testing.assert_equal(joined.transpose(*whole["precipitation"].dims), xr.decode_cf(whole))


def test_files_that_do_not_fit_together_are_refused(tmp_path):
    grid(LATITUDES, LONGITUDES).to_netcdf(tmp_path / "a.nc")
    grid(LATITUDES, LONGITUDES, seed=1).to_netcdf(tmp_path / "b.nc")
    grid(LATITUDES + 1, LONGITUDES).to_netcdf(tmp_path / "c.nc")
    with pytest.raises(InputError, match=r"b\.nc: another file also holds precipitation"):
        open_grid([tmp_path / "a.nc", tmp_path / "b.nc"])
    with pytest.raises(InputError, match=r"c\.nc: its lat differs"):
        open_grid([tmp_path / "a.nc", tmp_path / "c.nc"])


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    path = write_grib(tmp_path / "rain", [rain("0-6", 1)], LATITUDES, LONGITUDES)
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(InputError, match=r"pip install \"hydroprob\[grids\]\""):
        open_grid(path)
