"""What `mkdocs build` adds to `docs/`: the pages that live elsewhere in the repository, the API pages, and the menu."""

import posixpath
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import rydlgt

ROOT = Path(__file__).parents[1]
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"} | {
    path.relative_to(ROOT).as_posix(): path.relative_to(ROOT).as_posix()
    for pattern in ("layouts/README.md", "data/README.md", "notebooks/*.ipynb")
    for path in ROOT.glob(pattern)
}
# The title of each API page, by the packages whose public names it holds.
API_PAGES = {
    "Models": ("gauge",),
    "Exact dynamics": ("exact",),
    "Atoms": ("designer", "rydberg", "emulator", "shots"),
    "Qudits": ("qudits",),
    "Jobs": ("study",),
    "Comparisons and pictures": ("analysis", "report"),
    "Errors": ("common",),
}
MENUS = {"How to": "how-to", "Physics": "physics", "Reference": "reference", "Benchmarks": "benchmarks"}


def api_page(title: str) -> str:
    return f"api/{title.split()[0].lower()}.md"


def on_config(config: Any) -> None:
    folders = [
        {title: [f"{name}/{path.name}" for path in sorted((ROOT / "docs" / name).glob("*.md"))]}
        for title, name in MENUS.items()
    ]
    api = {"Python API": [api_page(title) for title in API_PAGES]}
    project = {"The project": ["architecture.md", "contributing.md", "layouts/README.md", "data/README.md"]}
    config.nav = ["index.md", "getting-started.md", "glossary.md", *folders, api, project]


def on_files(files: Files, config: Any) -> Files:
    for source, target in OUTSIDE.items():
        files.append(File.generated(config, target, abs_src_path=str(ROOT / source)))
    titles = {package: title for title, packages in API_PAGES.items() for package in packages}
    names = defaultdict(list)
    for name in rydlgt.__all__:
        names[titles[getattr(rydlgt, name).__module__.split(".")[1]]].append(name)
    for title, own in names.items():
        text = f"# {title}\n\n" + "".join(f"::: rydlgt.{name}\n\n" for name in own)
        files.append(File.generated(config, api_page(title), content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point each link to where its target is in the site. One to a file that the site lacks becomes plain text."""
    own = page.file.src_uri
    source = next((source for source, target in OUTSIDE.items() if target == own), f"docs/{own}")

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link["path"]))
        if target not in OUTSIDE and not target.startswith("docs/"):
            return link["text"] if (ROOT / target).exists() else link[0]
        path = posixpath.relpath(OUTSIDE.get(target, target.removeprefix("docs/")), posixpath.dirname(own) or ".")
        return f"{link['image']}[{link['text']}]({path}{link['anchor']})"

    return re.sub(
        r"(?P<image>!?)\[(?P<text>[^][]*)\]\((?!https?:)(?P<path>[^)#\s]+)(?P<anchor>[^)]*)\)", moved, markdown
    )
