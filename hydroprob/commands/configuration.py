"""This module uses Hydra to turn a command line into a plain, validated config."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from hydroprob import registry, settings
from hydroprob.commands import arguments
from hydroprob.commands.arguments import key_of
from hydroprob.errors import InputError
from hydroprob.settings import Config, checks, choices, composition, config_folder, layers, text

__all__ = ["Invocation", "choices", "compose", "config_folder", "finished", "invocation"]

_IMPLYING = ("_target_", "path")
# The keys that take a list, though their default is null.
_LIST_KEYS = (
    "allow", "free", "hydrologies", "inputs", "more", "postprocessors", "preprocessors", "quantiles",
    "stages", "trust",
)  # fmt: skip
_FROM_FILE = "_from_file"  # ends the names under which a file's keys stand in Hydra's store


@dataclass
class Invocation:
    """What Hydra is given for one command line."""

    command: str
    config_name: str
    overrides: list[str]
    flags: list[str]
    is_plain: bool  # one run, which sets nothing of Hydra's own

    def compose(self) -> Config:
        with hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
            composed = hydra.compose(self.config_name, self.overrides, return_hydra_config=True)
        with open_dict(composed):
            taken = dict(composed.hydra.runtime.choices)
            del composed["hydra"]
        return finished(self.command, composed, taken)


def compose(command: str, overrides: list[str]) -> Config:
    """The config of one run. It also holds, under `choices`, which option of each group was taken."""
    with invocation(command, overrides) as given:
        return given.compose()


def finished(command: str, composed: DictConfig, taken: Mapping[str, str | None]) -> Config:
    """Hydra's config, resolved and checked. Keys of the user's own may serve for interpolation."""
    own = settings.defaults(command)
    references = set(re.findall(r"(?<!\\)\$\{(\w+)[.}]", str(OmegaConf.to_container(composed)))) - set(own)
    resolved: Any = OmegaConf.to_container(composed, resolve=True)
    config = {key: value for key, value in resolved.items() if key not in ("choices", *references)}
    config["choices"] = {
        group: name and name.removesuffix(_FROM_FILE) for group, name in taken.items() if "hydra/" not in group
    }
    _make_lists(config, own)
    settings.check(command, config)
    if not config["out"]:
        raise InputError("every run needs a folder in out=")
    return config


def _make_lists(config: Config, defaults: Config) -> None:
    """Turn a single value into a list of one, for each key that takes a list."""
    for key, default in defaults.items():
        value = config.get(key)
        if isinstance(default, dict) and isinstance(value, dict):
            _make_lists(value, default)
        elif (isinstance(default, list) or key in _LIST_KEYS) and type(value) in (str, int, float):
            config[key] = [value]


@contextmanager
def invocation(command: str, words: list[str]) -> Iterator[Invocation]:
    """Within the block, Hydra's store holds the options that `words` need, and Hydra's errors become one line."""
    given = arguments.parsed(command, words)
    try:
        yield _prepared(command, given)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(command, given.overrides, error)) from error
    finally:
        _forget(ConfigStore.instance().repo)


def _forget(repo: dict[str, Any]) -> None:
    """Remove our entries from Hydra's store, so that a later command in this process does not find them."""
    for name, each in list(repo.items()):
        if isinstance(each, dict):
            _forget(each)
        elif each.provider == "hydroprob":
            del repo[name]


def _store(name: str, keys: Config, group: str | None = None) -> None:
    ConfigStore.instance().store(name, keys, group, provider="hydroprob")


def _prepared(command: str, given: Any) -> Invocation:
    own = settings.defaults(command)
    files = [each.partition("=")[2].strip("'\"") for each in given.overrides if key_of(each) == "config"]
    name, folder, file = _primary(command, given.config_name, given.config_dir, files)
    sweep = given.multirun or "hydra.mode=MULTIRUN" in given.overrides
    keys = [*own, *map(key_of, given.overrides)]
    overrides, tables = [], {}
    for each in (each for each in given.overrides if key_of(each) != "config"):
        value = each.partition("=")[2]
        if value.startswith("{") and not arguments.is_readable(each):  # Hydra takes no accents in a table's keys
            tables[key_of(each)] = text.parse(value, key_of(each))
        else:
            overrides.append(arguments.quoted(each, keys, sweep))
    hydra_keys = file.pop("hydra", None)
    if file or tables or hydra_keys:
        if name != command:
            raise InputError(f"--config-name {name} goes with neither config= nor such a table; put the keys in it")
        own = settings.layered(command, file, tables)
        name = _store_file(command, own, hydra_keys)
    overrides = _with_options(overrides, own["choices"], from_file=name.endswith(_FROM_FILE))
    flags = [*given.flags, *([f"--config-dir={folder}"] if folder else [])]
    is_plain = not (
        flags or hydra_keys or any(re.search(r"^[+~]*hydra[./]|\$\{(hydra|now)", each) for each in overrides)
    )
    return Invocation(command, name, overrides, flags, is_plain and "${hydra" not in str(file))


def _primary(command: str, name: str | None, folder: str | None, files: list[str]) -> tuple[str, str | None, Config]:
    """Hydra's primary config and further folder; and the keys of a file that has no defaults list of its own."""
    if folder is not None and not Path(folder).is_dir():
        raise InputError(f"{folder}: there is no such folder; check --config-dir")
    if len(files) + (name not in (None, command)) > 1:
        raise InputError("a run takes one file of keys; give either one config= or --config-name")
    path = Path(files[0]).expanduser() if files else None
    if name is not None and not files:
        path = Path(folder or ".") / f"{name.removesuffix('.yaml')}.yaml"
        if not path.is_file():
            if name == command:
                return command, folder, {}
            raise InputError(f"{path}: there is no such file; check --config-name and --config-dir")
    if path is None:
        return command, folder, {}
    if "defaults" not in text.read(path):
        return command, folder, layers.from_file(command, path)
    if (config_folder() / path.name).exists() or path.suffix != ".yaml" or (files and folder):
        raise InputError(
            f"{path}: has a defaults list, so it needs a name of its own that ends in .yaml, and the command line "
            "--config-dir FOLDER --config-name NAME"
        )
    return path.stem, str(path.parent), {}


def _store_file(command: str, config: Config, hydra_keys: Config | None) -> str:
    """Each group's keys become an option of that group, so that choosing another option replaces them whole."""

    def for_hydra(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: for_hydra(each) for key, each in value.items()}
        if isinstance(value, list):
            return [for_hydra(each) for each in value]
        return arguments.escaped(value, config) if isinstance(value, str) else value

    keys = for_hydra(config) | ({"hydra": hydra_keys} if hydra_keys else {})
    taken = keys.pop("choices")
    grouped = {group: choice + _FROM_FILE for group, choice in taken.items() if group in keys}
    for group, name in grouped.items():
        _store(name, keys.pop(group), group)
    others = [{group: None} for group in taken if group not in grouped]
    keys["defaults"] = [*({group: name} for group, name in grouped.items()), "_self_", *others]
    _store(command + _FROM_FILE, keys)
    return command + _FROM_FILE


def _with_options(overrides: list[str], current: Config, from_file: bool) -> list[str]:
    """Add the options that keys imply, as `weather.path` does `weather=file`, and store the methods from outside."""
    values = {key_of(each): each.partition("=")[2] for each in overrides}
    for group, choice in current.items():
        if group not in values:
            keys = {key: values[f"{group}.{key}"].strip("'\"") for key in _IMPLYING if f"{group}.{key}" in values}
            if (implied := layers.implied_option(group, keys, choice)) not in (None, choice):
                overrides, values[group] = [f"{group}={implied}", *overrides], str(implied)
        elif from_file and values[group] == choice and not composition.is_global(group, choice):
            overrides = [each for each in overrides if key_of(each) != group]
        if group in registry.GROUPS:
            named = set(re.findall(r"[\w.-]+", values.get(group, "")))
            for name, target in registry.registered(group).items():
                _store(name, composition.option(group, name) if name in named else {"_target_": target}, group)
            for name in (name for name in named - set(choices(group)) if "." in name):
                _store(name, composition.option(group, name), group)
    # Whether a method has a key already is for its signature to say, so `+` may stand before any.
    return [re.sub(rf"^\+(?=({'|'.join(registry.GROUPS)})\.)", "++", each) for each in overrides]


def _explain(command: str, overrides: list[str], error: Exception) -> str:
    first_line = str(error).strip().splitlines()[0]
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, choice = error.missing_cfg_file.rpartition("/")
        if options := choices(group) if group else None:
            return f"there is no {group}={choice}; choose from {', '.join(options)}"
        if group.startswith("hydra/"):
            return f"there is no {group}={choice}; install its plug-in, or choose from {', '.join(error.options or ())}"
        return f"there is no {error.missing_cfg_file}.yaml; give the folder that holds it with --config-dir"
    if unknown := re.match(r"Could not override '([^']*)'", first_line):
        own = settings.defaults(command)
        return str(checks.no_such_key(command, unknown[1], [*own, *dict(settings.flat(own))]))
    if "Ambiguous value" in first_line or "Sweep parameters" in first_line:
        return f"{first_line}; write a list as key=[a,b], or run each value with --multirun"
    if culprit := getattr(error, "override", None):
        return f"cannot read {culprit}; write key=value, lists as key=[a,b], and quote text with brackets or commas"
    return f"cannot run `{' '.join([command, *overrides])}`: {first_line}"
