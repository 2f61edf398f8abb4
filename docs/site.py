"""MkDocs hooks: the README as the first page, and a reference from the docstrings."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import msadapt

README = Path(__file__).parents[1] / "README.md"


def on_files(files: Files, config: Any) -> None:
    """Add the two pages that are not in this folder."""
    start = re.sub(r"\]\((?!docs/|http|#)", "](../", README.read_text("utf-8"))
    public = [getattr(msadapt, name) for name in msadapt.__all__]
    public.append(msadapt.testing.check_hypothesis)
    names = [
        f"::: {item.__module__}.{item.__name__}"
        for item in public
        if getattr(item, "__module__", "").startswith("msadapt.")
    ]
    pages = {
        "index.md": start.replace("](docs/", "]("),
        "reference.md": "\n\n".join(["# Every public name", *names]),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The site lacks the repository's other files, so a link to one becomes its path."""

    def as_path(link: re.Match[str]) -> str:
        text, path = link.groups()
        return f"`{path}`" if text.rstrip("/") == path else f"{text} (`{path}`)"

    return re.sub(r"\[([^]]+)\]\(\.\./([^)]+)\)", as_path, markdown)
