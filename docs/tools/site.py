"""MkDocs hooks: the pages that live outside docs/, and formulas as MathML, which needs no script."""

import base64
import html
import json
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
OUTSIDE = {"README.md": "index.md", "CHANGELOG.md": "CHANGELOG.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    contents: dict[str, str | bytes] = {"LICENSE": (ROOT / "LICENSE").read_bytes()}
    for name, page in OUTSIDE.items():
        text = (ROOT / name).read_text(encoding="utf-8")
        contents[page] = text.replace("](docs/", "](").replace(".ipynb)", ".md)")
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        contents |= _notebook(path)
    for name, content in contents.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links that leave docs/ in the repository stay inside the site."""
    return re.sub(r"\]\(\.\./((?:\.\./)?(?:notebooks/|CONTRIBUTING|CHANGELOG))", r"](\1", markdown).replace(
        ".ipynb)", ".md)"
    )


def on_page_content(content: str, **_: Any) -> str:
    def formula(found: re.Match[str]) -> str:
        return found[1] + convert(html.unescape(found[3]), display="block" if found[2] == "[" else "inline")

    return re.sub(r'(?s)(class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', formula, content)


def _notebook(path: Path) -> dict[str, str | bytes]:
    """The page and its pictures, from the output that the file holds."""
    parts, pictures = [], dict[str, str | bytes]()
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(
            f"```python\n{source}\n```" if cell["cell_type"] == "code" else source.replace("](../docs/", "](../")
        )
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                name = f"{path.stem}-{len(pictures) + 1}.png"
                pictures[f"notebooks/{name}"] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![What the code above draws]({name})")
            else:
                parts.append(f"```{{.text .no-copy}}\n{''.join(data['text/plain']).rstrip()}\n```")
    if not pictures:
        raise PluginError(f"{path}: has no output; run `make pictures`")
    return {f"notebooks/{path.stem}.md": "\n\n".join(parts), **pictures}
