"""Messages may quote only flags, methods and arguments that exist."""

import ast
import inspect
import re
from contextlib import suppress

import pandas as pd
import pytest
import typer

import cafmmm
from cafmmm.cli.app import app
from cafmmm.data.formula import Design
from tests.test_structure import TREES


def quoted(pattern):
    """What matches in any sentence of the source, with its module. Docstrings have their tests."""
    found = {}
    for name, tree in TREES.items():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in set(ast.walk(tree)) - docstrings:
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
                found |= dict.fromkeys(re.findall(pattern, node.value), name)
    assert len(found) > 5
    return found


def test_quoted_flags_exist():
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for c in commands for one in c.params for flag in one.opts + one.secondary_opts}
    assert {k: v for k, v in quoted(r"(?<![\w-])--[a-z][a-z-]*").items() if k not in flags} == {}


def test_quoted_methods_exist():
    owners = {"fit": cafmmm.Fit, "curves": cafmmm.Curves, "model": cafmmm.Model, "cafmmm": cafmmm}
    found = quoted(r"(?i)\b(fit|curves|model|cafmmm)\.(?!nc|checkpoint|cli)([a-z_]+)")
    assert {k: v for k, v in found.items() if not hasattr(owners[k[0].lower()], k[1])} == {}


def test_quoted_arguments_exist():
    public = [getattr(cafmmm, name) for name in cafmmm.__all__]
    public += [member for one in public for _, member in inspect.getmembers(one, inspect.isroutine)]
    # Those of formulas, a batch's config, the NumPyro program, NumPy and HTML.
    known = {"df", "reference", "workers", "likelihood", "observed", "dtype", "style"}
    for one in public:
        with suppress(TypeError, ValueError):  # a module, or a built-in without a signature
            known |= set(inspect.signature(one).parameters)
    assert {k: v for k, v in quoted(r"(?<![\w<-])([a-z_]{2,})=").items() if k not in known} == {}


def test_the_advice_for_a_spline_beyond_its_range_works():
    ages, old = pd.DataFrame({"age": range(2, 13)}), pd.DataFrame({"age": [20]})
    with pytest.raises(cafmmm.InputError, match="age from 2 to 12") as refusal:
        Design("bs(age, df=4)", ages).matrix(old)
    advised = re.search(r"fit with (.*) in place", str(refusal.value))[1].replace("x", "age")
    assert Design(advised, ages).matrix(old).shape == (1, 4)
