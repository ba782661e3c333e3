"""Follow a tutorial as its reader would: save each named file, and run each command."""

import re
import runpy
import shlex
import sys
from pathlib import Path

from hydroprob import cli

PAGES = sorted((Path(__file__).resolve().parents[1] / "tutorials").glob("*.md"))


def follow(page: Path) -> None:
    """Do all that the page asks for, in the working folder. A block that begins with `# NAME` is that file."""
    for language, text in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8")):
        if language != "sh":
            Path(text.partition("\n")[0].removeprefix("# ")).write_text(text, encoding="utf-8")
            continue
        for program, *arguments in map(shlex.split, text.splitlines()):
            if program == "python":
                runpy.run_path(arguments[0])
            elif program == "hydroprob":
                cli.run(arguments)
            else:
                sys.exit(f"{page}: the program {program} is not known")
