"""From `key=value` arguments to plain configs, through Hydra."""

import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hydroprob.commands import Config
from hydroprob.errors import InputError

# Keys whose values are users' own text, which Hydra's grammar would refuse or read as numbers.
_TEXT_KEY = re.compile(r"(^|[._])(path|out|checkpoint|state|basins|units|sheet)$|\.(columns|units)\.")
_SWEEP_FLAGS = ("-m", "--multirun")


def config_folder() -> Path:
    """The configs inside an installed wheel, or else those beside the package in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (config_folder() / group).glob("*.yaml"))


def describe(command: str, overrides: list[str]) -> str:
    """A command's keys with their defaults and comments, for the options in `overrides`."""
    chosen = dict(each.split("=", 1) for each in overrides if "=" in each)
    own = (config_folder() / f"{command}.yaml").read_text(encoding="utf-8")
    parts = [re.sub(r"(?m)^defaults:\n(  - .*\n)+\n*", "", own)]
    for entry in yaml.safe_load(own).get("defaults", []):
        for group, choice in entry.items() if isinstance(entry, dict) else ():
            choice = chosen[group] if chosen.get(group) in choices(group) else choice
            if choice is None:
                parts.append(f"{group}: null  # or {'|'.join(choices(group))}\n")
                continue
            text = (config_folder() / group / f"{choice}.yaml").read_text(encoding="utf-8")
            others = f"  # {group}={'|'.join(choices(group))}; here {choice}" if len(choices(group)) > 1 else ""
            parts.append(f"{group}:{others}\n" + "".join(f"  {line}\n" for line in text.splitlines()))
    return "\n".join(parts)


def compose(command: str, overrides: list[str]) -> Config:
    """The config of one run. It also holds, under `choices`, which option of each group was taken."""
    try:
        with hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
            composed = hydra.compose(command, [_quoted(each) for each in overrides], return_hydra_config=True)
        taken = {group: name for group, name in composed.hydra.runtime.choices.items() if "hydra/" not in group}
        own = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        config: Any = OmegaConf.to_container(own, resolve=True)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_explain(command, overrides, error)) from error
    defaults = yaml.safe_load((config_folder() / f"{command}.yaml").read_text(encoding="utf-8"))
    _check_kinds(config, defaults)
    if config["seed"] is None or not 0 <= config["seed"] < 2**32 or not config["out"]:
        raise InputError("every run needs a folder in out=, and a seed= from 0 to 4294967295")
    if missing := [key for key, value in _flat(config) if value == "???"]:
        raise InputError(f"{command} needs {' and '.join(f'{key}=...' for key in missing)}; see its --help")
    return {**config, "choices": taken}


def compose_runs(command: str, arguments: list[str]) -> list[Config]:
    """One config, or with `--multirun` one per combination, each with a numbered folder in `out`."""
    overrides = [argument for argument in arguments if argument not in _SWEEP_FLAGS]
    for override in overrides:
        if "=" not in override and not override.startswith("~"):
            raise InputError(f"{override!r} is not of the form key=value; see `hydroprob {command} --help`")
    if len(overrides) == len(arguments):
        return [compose(command, overrides)]
    try:
        parsed = OverridesParser.create().parse_overrides([_quoted(each, sweep=True) for each in overrides])
    except HydraException as error:
        raise InputError(_explain(command, overrides, error)) from error
    (runs,) = BasicSweeper.split_arguments(parsed, max_batch_size=None)
    configs = [compose(command, run) for run in runs]
    return [{**each, "out": str(Path(each["out"]) / str(n)), "multirun": True} for n, each in enumerate(configs)]


def _quoted(override: str, sweep: bool = False) -> str:
    key, _, value = override.partition("=")
    if not _TEXT_KEY.search(key) or value in ("", "null") or value[0] in "'\"{":
        return override

    def quote(text: str) -> str:
        text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text.strip().strip("'\""))  # no interpolation
        return QuotedString(text, Quote.single).with_quotes()

    if value.startswith("[") and value.endswith("]"):
        lists = re.findall(r"\[([^\]]*)\]", value)
        return f"{key}=" + ",".join(f"[{','.join(quote(e) for e in each.split(',') if e)}]" for each in lists)
    return f"{key}=" + ",".join(map(quote, value.split(",") if sweep else [value]))


def _flat(config: Config, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _check_kinds(config: Config, defaults: Config) -> None:
    """A key whose default is a number or a switch takes nothing else."""
    given = dict(_flat(config))
    for key, default in _flat(defaults):
        value = given.get(key)
        if isinstance(default, bool):
            wanted, fits = "true or false", isinstance(value, bool)
        elif isinstance(default, int):
            wanted, fits = "a whole number", type(value) is int
        elif isinstance(default, float):
            wanted, fits = "a number", type(value) in (int, float)
        else:
            continue
        if not fits and value is not None:
            raise InputError(f"{key}={value} must be {wanted}, such as {key}={str(default).lower()}")


def _explain(command: str, overrides: list[str], error: Exception) -> str:
    first_line = str(error).strip().splitlines()[0]
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, choice = error.missing_cfg_file.rpartition("/")
        return f"there is no {group}={choice}; choose from {', '.join(choices(group))}"
    if unknown := re.match(r"Could not override '([^']*)'", first_line):
        with hydra.initialize_config_dir(str(config_folder()), version_base="1.3"):
            defaults: Any = OmegaConf.to_container(hydra.compose(command))
        close = difflib.get_close_matches(unknown[1], [*defaults, *dict(_flat(defaults))], n=1)
        hint = f"did you mean {close[0]}? " if close and close[0] != unknown[1] else ""
        return f"{command} has no key {unknown[1]} with these choices; {hint}`hydroprob {command} --help` lists them"
    culprit = getattr(error, "override", None) or " ".join(overrides)
    return f"cannot read {culprit}: {first_line}; write lists as key=[a,b] and quote text with brackets or commas"
