"""This module composes a command's default keys from conf/, in the same way as Hydra."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydroprob import registry
from hydroprob.errors import InputError
from hydroprob.settings import text

Config = dict[str, Any]
Choices = Mapping[str, str | None]
MISSING = "???"


def config_folder() -> Path:
    """The configs inside an installed wheel, or else those beside the package in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def built_in(group: str) -> list[str]:
    return sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))


def choices(group: str) -> list[str]:
    """The options of a group, with those that installed packages add."""
    return sorted({*built_in(group), *(registry.registered(group) if group in registry.GROUPS else ())})


def groups(command: str) -> dict[str, str | None]:
    """The groups of a command, each with its default option."""
    return defaults(command)["choices"]


def defaults(command: str, chosen: Choices | None = None) -> Config:
    """All keys of a command for the `chosen` options. Under `choices` stands which option of each group was taken."""
    chosen = dict(chosen or {})
    for group, choice in list(chosen.items()):
        if choice in built_in(group):  # such as a strategy, which chooses methods
            chosen = _overrides(_read(f"{group}/{choice}")) | chosen
    taken: dict[str, str | None] = {}
    return _composed(command, chosen, taken) | {"choices": taken}


def option(group: str, choice: str) -> Config:
    """The keys of one option: a file in conf/, a method that a package registers, or a class by its dotted name."""
    if choice in built_in(group):
        return _composed(f"{group}/{choice}", {}, {})
    if group in registry.GROUPS and (choice in registry.registered(group) or "." in choice):
        return registry.default_config(registry.registered(group).get(choice, choice))
    raise InputError(f"there is no {group}={choice}; choose from {', '.join(choices(group))}")


def is_global(group: str, choice: str) -> bool:
    """Whether an option's keys are the command's own, and do not stand under the group's name."""
    path = config_folder() / group / f"{choice}.yaml"
    return path.is_file() and path.read_text(encoding="utf-8").startswith("# @package _global_")


def keys_set_by(group: str, choice: str) -> list[str]:
    """The keys and groups beyond its own that an option such as a strategy sets."""
    return [*option(group, choice), *_overrides(_read(f"{group}/{choice}"))] if is_global(group, choice) else []


def merged(config: Config, changes: Config) -> Config:
    result = dict(config)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(config.get(key), dict)
        result[key] = merged(config[key], value) if nested else value
    return result


def nested(key: str, value: Any) -> Config:
    """`a.b` and 1 give `{a: {b: 1}}`."""
    first, _, rest = key.partition(".")
    return {first: nested(rest, value) if rest else value}


def flat(config: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value with its dotted key."""
    for key, value in config.items():
        if isinstance(value, dict) and value:
            yield from flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _read(name: str) -> Config:
    return text.read(config_folder() / f"{name}.yaml")


def _overrides(content: Config) -> dict[str, str | None]:
    entries = [item for entry in content.get("defaults", []) if isinstance(entry, dict) for item in entry.items()]
    return {key.split()[1].lstrip("/"): choice for key, choice in entries if key.startswith("override ")}


def _composed(name: str, chosen: Choices, taken: dict[str, str | None]) -> Config:
    content, config = _read(name), Config()
    chosen, entries = _overrides(content) | dict(chosen), content.pop("defaults", [])
    for entry in entries if "_self_" in entries else [*entries, "_self_"]:
        if entry == "_self_":
            config = merged(config, content)
        elif isinstance(entry, str):
            sibling, _, package = entry.partition("@")
            part = _composed((Path(name).parent / sibling).as_posix(), chosen, taken)
            config = merged(config, nested(package, part) if package else part)
        elif not _overrides({"defaults": [entry]}):
            ((group, default),) = entry.items()
            choice = taken[group] = chosen.get(group, default)
            if choice is not None:
                part = option(group, choice)
                config = merged(config, part if is_global(group, choice) else {group: part})
    return config
