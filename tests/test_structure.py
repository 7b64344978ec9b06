"""Promises about the package as a whole: layers, docstrings, and no effect of importing."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import cafmmm

PACKAGE = Path(cafmmm.__file__).parent
LAYERS = ["errors", "data", "model", "sampling", "posterior", "plots"]


def layer(name):
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def test_imports_point_only_to_earlier_layers():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        own = layer(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else [""]
            later = parts[0] == "cafmmm" and len(parts) > 1 and layer(parts[1]) > own
            if later or (own <= layer("data") and parts[0] in ("jax", "numpyro")):
                wrong.append(f"{path.relative_to(PACKAGE)}: {node.module}")
    assert wrong == []


def test_every_public_name_has_a_docstring():
    found = {name: getattr(cafmmm, name) for name in cafmmm.__all__}
    for module in (cafmmm.plots, cafmmm.simulate):
        found |= {name: getattr(module, name) for name in module.__all__}
    for name, value in list(found.items()):
        if inspect.isclass(value) and not issubclass(value, BaseException):
            members = inspect.getmembers(value, lambda m: callable(m) or isinstance(m, property))
            found |= {f"{name}.{k}": member for k, member in members if not k.startswith("_")}
    assert [name for name, value in found.items() if not inspect.getdoc(value)] == []


def test_importing_everything_changes_no_global_state():
    code = """
import os, warnings
import jax, matplotlib, matplotlib.pyplot, numpy, numpyro.infer, pandas, xarray
import formulaic, h5netcdf, scipy.stats, threadpoolctl, tqdm

def state():
    settings = dict(jax.config.values), dict(matplotlib.rcParams), numpy.geterr()
    return *settings, dict(os.environ), list(warnings.filters)

before = state()
import cafmmm, cafmmm.fitting
for name in cafmmm.__all__:
    getattr(cafmmm, name)
assert state() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)
