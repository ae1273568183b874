"""Builds the manual into site/: python -m docs.site.build.

The pages are gathered in a scratch folder, so that those in the repository need no Sphinx markup.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from . import reference

ROOT = Path(__file__).parent.parent.parent
GUIDES = "choosing lab guide warnings readings lives loads composites models"
METHODS = "methods mechanics metrics verification validation speed limits"


def contents(pages, hidden=False):
    return "\n```{toctree}\n:maxdepth: 1\n" + ":hidden:\n" * hidden + "\n" + "\n".join(pages) + "\n```\n"


def gather(folder):
    shutil.copytree(ROOT / "docs", folder / "docs", ignore=shutil.ignore_patterns("site"))
    shutil.copytree(ROOT / "notebooks", folder / "notebooks", ignore=shutil.ignore_patterns(".*"))
    shutil.copytree(ROOT / "data", folder / "data")
    python = reference.python_pages()
    files = {f"reference/{stem}.rst": text for stem, text in python.items()}
    files |= {"reference/commands.md": reference.commands_page(), "reference/model_files.md": reference.models_page()}
    sections = {
        "Guides": [f"docs/{page}" for page in GUIDES.split()],
        "Tutorials": [f"notebooks/{path.stem}" for path in sorted((ROOT / "notebooks").glob("*.ipynb"))],
        "Reference": [
            *("docs/cli", "reference/commands", "docs/api"),
            *(f"reference/{stem}" for stem in python),
            *("reference/model_files", "data/README"),
        ],
        "Methods": [f"docs/{page}" for page in METHODS.split()],
        "Contributing": ["docs/contributing", "docs/architecture"],
    }
    files |= {f"{title.lower()}.md": f"# {title}\n{contents(pages)}" for title, pages in sections.items()}
    files["index.md"] = (ROOT / "README.md").read_text(encoding="utf-8") + contents(
        map(str.lower, sections), hidden=True
    )
    (folder / "reference").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        gather(pages := Path(scratch, "pages"))
        options = [
            "--fail-on-warning",
            "--quiet",
            "--conf-dir",
            Path(__file__).parent,
            "--doctree-dir",
            Path(scratch, "trees"),
        ]
        status = build_main(list(map(str, [*options, pages, Path(scratch, "site")])))
        shutil.rmtree(ROOT / "site", ignore_errors=True)
        shutil.copytree(Path(scratch, "site"), ROOT / "site")
    sys.exit(status)
