"""The promises of docs/architecture.md that the linters do not check."""

import ast
import re
import sys
from pathlib import Path

import pytest
from small_models import FIVE, drift, single

import ppl_prognostics
from ppl_prognostics import Filter, Monitor, predict, smooth, track
from ppl_prognostics.filtering import algorithms, registry

PACKAGE = Path(ppl_prognostics.__file__).parent
DOCS = Path(__file__).parent.parent / "docs"
PAGE = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("architecture.md", "contributing.md"))


def test_no_init_file_holds_logic():
    for file in PACKAGE.rglob("__init__.py"):
        kinds = {type(node) for node in ast.parse(file.read_text(encoding="utf-8")).body}
        assert kinds <= {ast.Expr, ast.Import, ast.ImportFrom, ast.Assign}, file


def test_the_algorithms_know_no_flags():
    for folder in (
        "backend",
        "statespace",
        "smc",
        "filtering",
        "rare_events",
        "prognosis",
        "calibration",
        "comparison",
    ):
        for file in (PACKAGE / folder).rglob("*.py"):
            assert not re.findall(r"(?<![\w-])--[a-z]{3,}", file.read_text(encoding="utf-8")), file


def test_every_file_that_the_page_names_exists():
    named = re.findall(r"`([\w/]+\.py)`", PAGE)
    assert len(named) > 20
    assert [name for name in named if not list(PACKAGE.rglob(name)) and not (DOCS.parent / name).exists()] == []


@pytest.fixture
def added_filter(tmp_path, monkeypatch):
    (tmp_path / "importance.py").write_text(re.search(r"(?s)```py\n(.*?)```", PAGE)[1])
    monkeypatch.setattr(algorithms, "__path__", [*algorithms.__path__, str(tmp_path)])
    registry.filters.cache_clear()
    yield
    registry.filters.cache_clear()
    del sys.modules[f"{algorithms.__name__}.importance"]


def test_adding_a_filter_is_adding_the_file_on_the_page(added_filter, tmp_path):
    model = single(drift, scatter=0.2)
    state = Monitor(tmp_path / "state.nc", model, filter=Filter(name="importance", particles=8000)).add(FIVE)
    expected = track(model, FIVE, filter="ekf")  # exact, as the model is linear
    assert Monitor(tmp_path / "state.nc", model).state.log_evidence == pytest.approx(expected.log_evidence, abs=0.05)
    assert predict(model, state).quantile(0.5) == pytest.approx(predict(model, expected).quantile(0.5), rel=0.01)
    assert smooth(state, draws=80).trajectories.sizes["draw"] == 10
