"""Parquet, JSON, zip and gzip hold the same records as a plain table, within the limits."""

import gzip
import io as streams
import tempfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydroprob import io
from hydroprob.data import limits
from hydroprob.errors import InputError


def zipped(**files):
    with zipfile.ZipFile(buffer := streams.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(f"folder/{name}.csv", content)
    return buffer.getvalue()


def csv(frame):
    return frame.to_csv(index=False).encode()


FORMS = {
    "parquet": lambda frame: frame.to_parquet(),
    "json": lambda frame: frame.to_json(orient="records", date_format="iso").encode(),
    "jsonl": lambda frame: frame.to_json(orient="records", date_format="iso", lines=True).encode(),
    "columns.json": lambda frame: frame.set_index("date").to_json(date_format="iso").encode(),
    "split.json": lambda frame: frame.set_index("date").to_json(orient="split", date_format="iso").encode(),
    "csv.gz": lambda frame: gzip.compress(csv(frame)),
    "zip": lambda frame: zipped(early=csv(frame[:2]), late=csv(frame[2:])),
}


def river(flow):
    return pd.DataFrame({"site": "007", "date": pd.date_range("2021-03-01", periods=len(flow)), "Q (l/s)": flow})


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 900) | st.just(np.nan), min_size=3, max_size=9))
def test_every_container_gives_the_same_record(tmp_path_factory, form, eighths):
    flow = np.array([8, *eighths]) / 8
    (path := tmp_path_factory.mktemp("files") / f"river.{form}").write_bytes(FORMS[form](river(flow)))
    np.testing.assert_array_equal(io.read_record(path)["discharge"].sel(basin="007"), flow)


@pytest.mark.parametrize("form", FORMS)
def test_a_container_that_is_cut_off(tmp_path, form):
    content = FORMS[form](river(np.arange(50)))
    (path := tmp_path / f"river.{form}").write_bytes(content[: len(content) // 2 + 3])
    with pytest.raises(InputError, match=r"river.*(cut off|not whole)"):
        io.read_record(path)


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(river=content)])
def test_what_unpacks_past_the_limit_is_refused_before_it_is_written(tmp_path, monkeypatch, pack):
    monkeypatch.setitem(limits.LIMITS, "bytes unpacked", 100_000)
    monkeypatch.setattr(zipfile.ZipFile, "extractall", None)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (path := tmp_path / "river.zip").write_bytes(pack(b"0" * 1_000_000))
    with pytest.raises(InputError, match=r"river\.zip: 1,000,000 bytes unpacked are more than the limit"):
        io.read_record(path)
    assert list(tmp_path.iterdir()) == [path]


def test_messages_name_the_archive(tmp_path):
    (path := tmp_path / "river.zip").write_bytes(zipped(flow="date,Q|2021-03-01,1".replace("|", "\n")))
    with pytest.raises(InputError, match=r"river\.zip.folder.flow\.csv: the unit"):
        io.read_record(path)
    path.write_bytes(zipped(inner=path.read_bytes()))
    with pytest.raises(InputError, match="within an archive"):
        io.read_record(path)
