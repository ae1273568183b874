"""The manual's examples run, its links lead somewhere, and its references are complete."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest
import typer

import ppl_prognostics
from docs.site import reference
from ppl_prognostics.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {name: getattr(module, name) for module, names in reference.public_objects().values() for name in names}


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.example
@pytest.mark.parametrize("page", [page for page in PAGES if "```" in text_of(page)], ids=lambda page: page.stem)
def test_a_pages_examples_run(page, cli):
    names = {}
    for language, block in re.findall(r"(?s)```(\w+)\n(.*?)```", text_of(page)):
        if saved := re.match(r"# (\w+\.py)\n", block):
            Path(saved[1]).write_text(block, encoding="utf-8")
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        for line in re.findall(r"(?m)^ppl-prognostics (.*)", block.replace("\\\n", " ")):
            status, _, err = cli(*shlex.split(line, comments=True))
            assert status == 0, err


@pytest.mark.example
@pytest.mark.parametrize("name", [name for name, one in PUBLIC.items() if ">>>" in (one.__doc__ or "")])
def test_a_docstrings_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_links_lead_somewhere():
    for page in PAGES:
        links = [link.partition("#")[0] for link in re.findall(r"\]\(([^)]+)\)", text_of(page)) if "://" not in link]
        assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_option_and_public_name_is_in_the_reference():
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for option in command.params for flag in option.opts if flag.startswith("--")}
    assert flags - set(re.findall(r"--[\w-]+", text_of("docs/cli.md"))) == set()
    names = {name for name in ppl_prognostics.__all__ if name[0] != "_"}
    assert names - set(re.findall(r"`(\w+)`", text_of("docs/api.md"))) == names - PUBLIC.keys() == set()


def test_every_public_name_has_a_docstring_and_every_workflow_an_example():
    members = {
        f"{name}.{own}": member
        for name, one in PUBLIC.items()
        if inspect.isclass(one)
        for own, member in inspect.getmembers(
            one, lambda member: inspect.isfunction(member) or isinstance(member, property)
        )
        if own[0] != "_"
    }
    assert [name for name, one in (PUBLIC | members).items() if not inspect.getdoc(one)] == []
    workflows = [name for name in ppl_prognostics.__all__ if inspect.isfunction(getattr(ppl_prognostics, name))]
    assert [name for name in workflows if ">>>" not in PUBLIC[name].__doc__] == []


def test_each_warning_that_is_explained_is_one_that_can_be_given():
    source = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "ppl_prognostics").rglob("*.py"))
    source, quoted = re.sub(r'"\s+f?"', "", source), re.findall(r"\*([^*|]+)\*", text_of("docs/warnings.md"))
    assert len(quoted) > 40
    assert [words for words in quoted if words not in source] == []
