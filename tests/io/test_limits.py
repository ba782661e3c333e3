"""Small files that would unfold to more than any memory. Each is refused before it does."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hydroprob import io
from hydroprob.data import limits
from hydroprob.errors import InputError, InputWarning


def test_lists_in_parquet_are_never_unfolded(tmp_path):
    table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=9), "members": [[1.0] * 99] * 9})
    table.to_parquet(tmp_path / "river.parquet")
    with pytest.raises(InputError, match="'members' holds lists; give each value a row"):
        io.read_record(tmp_path / "river.parquet")
    table.assign(flow_cfs=2.0).to_parquet(tmp_path / "river.parquet")
    with pytest.warns(InputWarning, match="holds lists and is left out"):
        assert (io.read_record(tmp_path / "river.parquet")["discharge"] == 2).all()


@pytest.mark.parametrize("stray_rows", [[1], range(1, 400)])
def test_a_cell_in_the_last_column_of_a_workbook(tmp_path, stray_rows):
    book = openpyxl.Workbook()
    book.active.append(["date", "Q (cfs)"])
    for day in pd.date_range("2021-03-01", periods=400):
        book.active.append([day, 2])
    for row in stray_rows:
        book.active[f"XFD{row}"] = "x"
    book.save(tmp_path / "river.xlsx")
    with pytest.raises(InputError, match=r"more than the limit.*data\.use_columns"):
        io.read_record(tmp_path / "river.xlsx")
    assert io.read_record(tmp_path / "river.xlsx", use_columns="A-B")["discharge"].sum() == 800


def test_outlines(tmp_path, monkeypatch):
    pytest.importorskip("pyogrio")
    from hydroprob.io.gridded.outlines import read_outlines

    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 1000)
    ring = np.column_stack([9 + np.cos(angles), 47 + np.sin(angles)]).tolist()
    outline = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    with pytest.raises(InputError, match=r"edges that cross.*put the vertices in their order"):
        read_outlines(outline)
    with zipfile.ZipFile(tmp_path / "outline.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("outline.geojson", json.dumps(outline) + " " * 200_000)
    monkeypatch.setitem(limits.LIMITS, "bytes unpacked", 100_000)
    with pytest.raises(InputError, match="bytes unpacked"):
        read_outlines(tmp_path / "outline.zip")
