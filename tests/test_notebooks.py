"""Every notebook runs, at a reduced size, and is stored with its outputs."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
REDUCED = """
N_EIGEN = 2
SAMPLING = {"chains": 1, "draws": 25, "progress": False}
"""


def test_there_are_notebooks():
    assert len(NOTEBOOKS) >= 6


# Each notebook compiles shapes of its own, so only the first fits in the default run's time.
@pytest.mark.parametrize(
    "path",
    [NOTEBOOKS[0], *(pytest.param(path, marks=pytest.mark.slow) for path in NOTEBOOKS[1:])],
    ids=lambda path: path.stem,
)
def test_a_notebook_runs_and_was_stored_after_running(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any(cell.outputs for cell in code)

    printed = "".join(output.get("text", "") for cell in code for output in cell.outputs)
    assert not re.search(r"^/\S+:\d+:", printed, re.M), "a local path: use .ci/notebooks.py"

    (parameters,) = (cell for cell in code if "parameters" in cell.metadata.get("tags", ()))
    parameters.source += REDUCED
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(cell.outputs for cell in code)
