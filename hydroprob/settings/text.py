"""This module reads and writes keys as YAML, so that dates and ids stay text and `1e-3` is a number."""

import re
from pathlib import Path
from typing import Any

import yaml

from hydroprob.errors import InputError


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    pass


class _Dumper(yaml.SafeDumper):
    pass


def _whole_number(loader: yaml.SafeLoader, node: yaml.ScalarNode) -> int | str:
    """YAML would read the gauge 01013500 as an octal number, and 6:30 as 390."""
    return int(node.value) if re.fullmatch(r"[-+]?(0|[1-9]\d*)", node.value) else node.value


_Loader.add_constructor("tag:yaml.org,2002:int", _whole_number)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)
for _each in (_Loader, _Dumper):
    _each.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"[-+]?\d+(\.\d*)?[eE][-+]?\d+$"), "-+0123456789")


def parse(text: str | bytes, source: object) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place, cause = f", line {mark.line + 1}" if mark else "", getattr(error, "problem", None) or "not UTF-8 text"
        raise InputError(f"{source}{place}: is no valid YAML ({cause}); write each key as `name: value`") from error


def read(path: str | Path) -> dict[str, Any]:
    """The keys in a YAML file, or in the config.yaml of a run's folder."""
    path = Path(path).expanduser()
    path = path / "config.yaml" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; give config= a YAML file, such as a run's config.yaml")
    content = parse(path.read_bytes(), path)
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: holds no keys; write each as `name: value`")
    return content or {}


def dump(config: dict[str, Any]) -> str:
    return yaml.dump(config, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
