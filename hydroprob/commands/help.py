"""This module builds the text that `hydroprob COMMAND --help` prints."""

import re

from hydroprob.settings import choices, composition, config_folder, groups, text

_HYDRA = (
    "config=FILE takes the keys from a file, such as a run's config.yaml. Hydra's --multirun, --config-dir,\n"
    "--config-name, --cfg job and --info work as usual."
)


def describe(command: str, overrides: list[str]) -> str:
    """A command's keys with their defaults and comments, for the options in `overrides`."""
    chosen = dict(each.split("=", 1) for each in overrides if "=" in each)
    own = (config_folder() / f"{command}.yaml").read_text(encoding="utf-8")
    parts = [re.sub(r"(?m)^defaults:\n(  - .*\n)+\n*", "", own)]
    for group, default in groups(command).items():
        options = choices(group)
        choice = chosen[group] if chosen.get(group) in options else default
        if choice is None:
            parts.append(f"{group}: null  # or {'|'.join(options)}\n")
            continue
        path = config_folder() / group / f"{choice}.yaml"
        keys = path.read_text(encoding="utf-8") if path.is_file() else text.dump(composition.option(group, choice))
        others = f"  # {group}={'|'.join(options)}; here {choice}" if len(options) > 1 else ""
        parts.append(f"{group}:{others}\n" + "".join(f"  {line}\n" for line in keys.splitlines()))
    return "\n".join([*parts, _HYDRA])
