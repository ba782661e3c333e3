import pytest
import torch

import hydroprob
from hydroprob import InputError
from hydroprob.checkpoints import storage


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_loading_never_runs_code(checkpoint, tmp_path):
    torch.save({"kind": "hydroprob checkpoint", "about": Payload(tmp_path / "ran")}, tmp_path / "pickled.ckpt")
    with pytest.raises(InputError, match="was not loaded"):
        hydroprob.load(tmp_path / "pickled.ckpt")
    content = torch.load(checkpoint, weights_only=True)
    for target in ("builtins.open", "hydroprob.files.Path", "hydroprob.__main__.main"):
        content["config"]["postprocessor"] = {"_target_": target, "file": str(tmp_path / "ran"), "mode": "w"}
        torch.save(content, tmp_path / "named.ckpt")
        with pytest.raises(InputError, match="is no PostProcessor"):
            hydroprob.load(tmp_path / "named.ckpt")
    assert not (tmp_path / "ran").exists()


def flipped(data):
    return (
        data[: len(data) // 2]
        + bytes(255 - each for each in data[len(data) // 2 :][:300])
        + data[len(data) // 2 + 300 :]
    )


@pytest.mark.parametrize("damage", [lambda data: data[:-200], lambda data: b"", lambda data: b"date,flow\n", flipped])
def test_damaged_files_are_named(checkpoint, tmp_path, damage):
    (tmp_path / "bad.ckpt").write_bytes(damage(checkpoint.read_bytes()))
    with pytest.raises(InputError, match=r"bad\.ckpt: is cut off, damaged"):
        hydroprob.load(tmp_path / "bad.ckpt")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "upgrade hydroprob"),
        ({"kind": "hydroprob state"}, "but a hydroprob state"),
        ({"kind": None}, "is no hydroprob checkpoint"),
        ({"weights": {}}, "incomplete"),
    ],
)
def test_foreign_and_newer_files_are_named(checkpoint, tmp_path, change, message):
    torch.save(torch.load(checkpoint) | change, tmp_path / "other.ckpt")
    with pytest.raises(InputError, match=message):
        hydroprob.load(tmp_path / "other.ckpt")


def test_migrations_run_in_order(tmp_path, monkeypatch):
    monkeypatch.setitem(storage.MIGRATIONS, "state", [])
    storage.save("state", {"steps": []}, tmp_path / "old.pt")
    migrations = [lambda content, n=n: content | {"steps": [*content["steps"], n]} for n in (2, 3)]
    monkeypatch.setitem(storage.MIGRATIONS, "state", migrations)
    assert storage.load("state", tmp_path / "old.pt")["steps"] == [2, 3]


def test_a_saved_copy_forecasts_alike(forecaster, record, tmp_path):
    forecaster.save(tmp_path / "copy.ckpt")
    assert hydroprob.load(tmp_path / "copy.ckpt").forecast(record).identical(forecaster.forecast(record))
