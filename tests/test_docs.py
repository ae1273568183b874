"""The manual's examples run, its links lead somewhere, and its references are complete."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import ppl_prognostics
from ppl_prognostics.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_exist(page, cli):
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", text):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        for line in re.findall(r"(?m)^ppl-prognostics (.*)", block):
            status, _, err = cli(*shlex.split(line, comments=True))
            assert status == 0, err
    links = [link.partition("#")[0] for link in re.findall(r"\]\(([^)]+)\)", text) if "://" not in link]
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_option_and_public_name_is_in_the_reference():
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts if flag.startswith("--")}
    assert flags - set(re.findall(r"--[\w-]+", (ROOT / "docs/cli.md").read_text(encoding="utf-8"))) == set()
    names = {name for name in ppl_prognostics.__all__ if getattr(ppl_prognostics, name) and name[0] != "_"}
    assert names - set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text(encoding="utf-8"))) == set()
