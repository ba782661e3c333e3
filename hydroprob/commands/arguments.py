"""This module splits a command line into Hydra's flags and overrides, and quotes free text for Hydra's grammar."""

import argparse
import os
import re
from collections.abc import Collection
from typing import NoReturn

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from hydroprob.errors import InputError

# Keys whose values are users' own text, which Hydra's grammar would refuse or read as numbers.
_TEXT_KEY = re.compile(
    r"(^|[._+])(path|out|checkpoint|state|basins|sheet|weights|outline|dir|trust|gauge|today|overrides|run_file)$"
    r"|(^|[.+]|volume_)units$|\.(columns|units|addresses)\.|^scenario\.(name|weather|plan)$"
    r"|^alerts\.(sender|sender_name|instruction|web)$|\.(headings|date_format|json_path|use_columns)$"
)
_TEXT_LIST_KEY = re.compile(r"(^|[._+])(path|basins|headings)$")
_INFO = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
_SWEEP_FUNCTION = re.compile(r"(choice|glob|range|interval|tag|sort|shuffle)\(.*\)")


class _FlagParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def parsed(command: str, arguments: list[str]) -> argparse.Namespace:
    """`overrides`, `config_dir`, `config_name`, `multirun`, and in `flags` the others, for Hydra."""
    parser = _FlagParser(f"hydroprob {command}", add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", "--config-path", "-cp")
    parser.add_argument("--config-name", "-cn")
    parser.add_argument("--package", "-p")
    parser.add_argument("--resolve", action="store_true")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--multirun", "-m", action="store_true")
    mode.add_argument("--run", "-r", action="store_true")
    mode.add_argument("--hydra-help", action="store_true")
    mode.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    mode.add_argument("--info", "-i", nargs="?", const="all", choices=_INFO)
    found, overrides = parser.parse_known_args(arguments)
    found.overrides = overrides
    if (found.resolve or found.package) and not found.cfg:
        parser.error("--resolve and --package go with --cfg job")
    for override in found.overrides:
        if override.startswith("-"):
            hint = f"write {override.lstrip('-')}{'' if '=' in override else '=...'}"
            parser.error(f"there is no flag {override.partition('=')[0]}; keys take no dashes, so {hint}")
        if "=" not in override and not override.startswith("~"):
            parser.error(f"{override!r} is not of the form key=value")
    names = ("cfg", "info", "package", "multirun", "resolve", "hydra_help")
    given = {f"--{name.replace('_', '-')}": getattr(found, name) for name in names if getattr(found, name)}
    found.flags = [flag if value is True else f"{flag}={value}" for flag, value in given.items()]
    return found


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def is_readable(override: str) -> bool:
    """Return whether Hydra's grammar accepts the override."""
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException:
        return False
    return True


def escaped(text: str, keys: Collection[str]) -> str:
    """`${...}` stays an interpolation only of one of `keys`, or of a resolver such as `now` or `oc.env`."""
    meant = "|".join([r"(?:now|hydra|oc\.\w+):", r"hydra\.", *(rf"{re.escape(key)}[.}}]" for key in keys)])
    return re.sub(rf"(\\*)\$\{{(?!{meant})", r"\1\1\\${", text)


def _is_bare_list(key: str, value: str, is_text: bool) -> bool:
    """Return whether commas separate the entries of a list without brackets.

    Brackets are optional because zsh reads them as a file pattern.
    """
    if "," not in value or value.startswith(("[", "$")):
        return False
    if key.endswith("headings"):
        return True
    if ", " in value:  # This is a sentence, or a name such as `Thur, Andelfingen`.
        return False
    return not is_text or (bool(_TEXT_LIST_KEY.search(key)) and not os.path.exists(os.path.expanduser(value)))


def quoted(override: str, keys: Collection[str], sweep: bool) -> str:
    """Quote an override so that Hydra can read it. In a sweep, commas separate the values."""
    key, _, value = override.partition("=")
    if value in ("", "null") or value[0] in "'\"{" or (sweep and _SWEEP_FUNCTION.fullmatch(value)):
        return override
    is_text = bool(_TEXT_KEY.search(key))
    if not sweep and _is_bare_list(key, value, is_text):
        value = f"[{value}]"
        override = f"{key}={value}"
    if not is_text and (is_readable(override) or value.count("[") != value.count("]")):
        return override

    def quote(text: str) -> str:
        if not is_text and is_readable(f"key={text}"):
            return text
        return QuotedString(escaped(text.strip().strip("'\""), keys), Quote.single).with_quotes()

    if value.startswith("[") and value.endswith("]"):
        lists = re.findall(r"\[([^\]]*)\]", value)
        return f"{key}=" + ",".join(f"[{','.join(quote(e) for e in each.split(',') if e)}]" for each in lists)
    return f"{key}=" + ",".join(map(quote, value.split(",") if sweep else [value]))
