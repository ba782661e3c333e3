"""This module overrides a command's defaults with the keys of a file, and then with those of the caller."""

import os
from collections.abc import Mapping
from datetime import date
from types import FunctionType
from typing import Any

from hydroprob import registry
from hydroprob.errors import warn
from hydroprob.settings import text
from hydroprob.settings.checks import check
from hydroprob.settings.composition import (
    MISSING,
    Config,
    built_in,
    config_folder,
    defaults,
    keys_set_by,
    merged,
    nested,
    option,
)


def resolve(
    command: str, given: Mapping[str, Any], record: Any = None, period: Any = None, **own_defaults: Any
) -> Config:
    """The checked config of one run. `given` has the command's keys, dotted or nested, and perhaps `config`.

    That is a YAML file or a dictionary of further keys, which the others override. `record` and `period` stand
    for `data.path` and `periods.train`.
    """
    named = {"data.path": record, "periods.train": period}
    given = dict(given) | {key: value for key, value in named.items() if value is not None}
    base = given.pop("config", None)
    base = base if isinstance(base, Mapping) else {} if base is None else from_file(command, base)
    config = layered(command, own_defaults, base, given)
    check(command, config)
    return config


def from_file(command: str, path: Any) -> Config:
    """Return a file's keys. From another command's config.yaml, keep only those that mean the same to `command`."""
    content, own = text.read(path), defaults(command)
    if "postprocessor" in content:  # A run's config names the one in its checkpoint, which `pretrained` brings back.
        content["postprocessor"] = registry.as_chosen(content["postprocessor"])
        content = {key: value for key, value in content.items() if key != "postprocessor" or value is not None}
    others = [key for key in content if key not in own]
    if "choices" not in content or not others:
        return content
    commands = [each.stem for each in config_folder().glob("*.yaml")]
    if not set(others) <= {key for each in commands for key in defaults(each)}:
        return content
    others += ["checkpoint"] * ("checkpoint" in content)  # the starting point for training, but the result elsewhere
    warn(f"{path}: is the config of another command, so {command} does not use its {', '.join(others)}")
    return {key: value for key, value in content.items() if key not in others}


def layered(command: str, *layers: Mapping[str, Any]) -> Config:
    """Apply each layer to the defaults in turn. Choosing another option drops the keys of the former option."""
    chosen: dict[str, str | None] = {}
    values = Config()
    for layer in filter(None, layers):
        before = defaults(command, chosen)["choices"]
        picked, changes = _split(command, plain(layer), before)
        replaced = {key for group, choice in picked.items() if choice for key in keys_set_by(group, choice)}
        chosen = {group: choice for group, choice in chosen.items() if group not in replaced} | picked
        after = defaults(command, chosen)["choices"]
        replaced |= {group for group in after if after[group] != before[group]}
        values = merged({key: value for key, value in values.items() if key not in replaced}, changes)
    return merged(defaults(command, chosen), values)


def _split(command: str, layer: Config, current: Config) -> tuple[Config, Config]:
    """The options that a layer chooses, and its other keys, nested."""
    own, recorded = defaults(command), layer.pop("choices", None) or {}
    picked, values = Config(), Config()
    for key, value in layer.items():
        key = str(key)
        if key in current and not isinstance(value, dict):
            if value is None and own["choices"][key] is not None:
                continue
            if key in registry.GROUPS or value is None or not _takes_a_path(key) or _is_option(key, value):
                picked[key] = value if value is None else str(value)
                continue
            key = f"{key}.path"
        elif key not in own and key.partition(".")[0] in own.get("data", ()):
            key = f"data.{key}"
        values = merged(values, nested(key, value))
    for group in current.keys() - picked.keys():
        keys, likeliest = values.get(group), recorded.get(group, current[group])
        if isinstance(keys, dict) and (implied := implied_option(group, keys, likeliest)):
            picked[group] = implied
    return picked, values


def _takes_a_path(group: str) -> bool:
    return any("path" in option(group, name) for name in built_in(group))


def _is_option(group: str, value: Any) -> bool:
    return isinstance(value, str) and value in built_in(group)


def implied_option(group: str, keys: Config, likeliest: str | None) -> str | None:
    """The option that keys stand for: that of their `_target_` or `source`, or the one that has a `path`."""
    if not {"_target_", "source", "path"} & set(keys):
        return None
    names = sorted(built_in(group), key=lambda name: name != likeliest)
    options = {name: option(group, name) for name in names}
    if "_target_" in keys:
        target = registry.FORMER_TARGETS.get(keys["_target_"], keys["_target_"])
        return next((name for name, each in options.items() if each.get("_target_") == target), target)
    if "source" in keys:
        return next((name for name, each in options.items() if each.get("source") == keys["source"]), None)
    return next((name for name, each in options.items() if "path" in each), None)


def plain(value: Any) -> Any:
    """Paths, dates, classes and NumPy's values as YAML would give them. Tables and Datasets stay as they are."""
    if isinstance(value, Mapping) and not hasattr(value, "dims"):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if isinstance(value, type | FunctionType):
        return registry.target_of(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, date):
        return value.isoformat()
    if type(value).__module__ == "numpy":
        if value.ndim:
            return [plain(each) for each in value]
        return str(value)[:19] if value.dtype.kind == "M" else value.item()
    return str(value) if type(value).__module__ == "torch" and type(value).__name__ == "device" else value


def storable(value: Any) -> Any:
    """A config as a file can hold it. Data in memory become `???`, so a run from that file asks for them."""
    if isinstance(value, dict):
        return {key: storable(each) for key, each in value.items()}
    if isinstance(value, list):
        items = [storable(each) for each in value]
        return MISSING if MISSING in items else items
    return value if isinstance(value, bool | int | float | str | None) else MISSING
