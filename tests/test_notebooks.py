"""The notebooks run, and are stored with their outputs."""

import nbformat
import pytest
from notebook_runner import NOTEBOOKS, executed


def kinds_of_output(notebook):
    return [
        sorted({kind for output in cell.outputs for kind in output.get("data", ())})
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


@pytest.mark.example
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_what_is_stored(path):
    stored = kinds_of_output(nbformat.read(path, as_version=4))
    assert any("image/png" in kinds for kinds in stored)
    assert kinds_of_output(executed(path)) == stored
