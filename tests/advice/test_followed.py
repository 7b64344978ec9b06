"""Each case of `cases.toml` provokes its message, and does what that says."""

import ast
import re
import shlex
import shutil
import warnings
from contextlib import nullcontext, suppress
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd
import pytest

from cafmmm import InputError
from cafmmm.cli import main
from cafmmm.sampling.runtime.devices import find_devices
from tests.advice import world
from tests.advice.test_quotes import CASES, QUOTE


class Accepted(BaseException):
    """A fit has passed every check. Next, it would compile."""


def accept(fittings, progress, device, vectorize):
    find_devices(device)
    for fitting in fittings:
        if fitting.run.settings.shared_covariance:  # which only the choice of the form can refuse
            next(fitting.run.task())
    raise Accepted


def carry_out(line, names):
    """Run a command or Python, and print the value of a last expression."""
    if line.startswith("$ cafmmm "):
        main(shlex.split(line)[2:])
    code = ast.parse(line)
    last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
    exec(compile(code, line, "exec"), names)
    if last:
        value = eval(ast.unparse(last), names)
        print(
            *value["advice"] if isinstance(value, pd.DataFrame) and "advice" in value else [value]
        )


def holds(text, words):
    return re.search(".+".join(map(re.escape, words.split("{}"))), " ".join(text.split()))


def follow(name, case, capsys):
    names = world.names()
    with warnings.catch_warnings(record=True) as given, suppress(SystemExit):
        warnings.simplefilter("always")
        try:
            carry_out(case["when"], names)
        except InputError as error:
            print(error)
    message = " ".join([*capsys.readouterr(), *(str(one.message) for one in given)])
    for words in [*name.split(" … "), *QUOTE.findall(case["follow"])]:
        assert holds(message, words), f"{words} is not in: {message}"

    for line in case["follow"].splitlines():
        sampler = nullcontext() if line[0] == "!" else patch("cafmmm.api.fitting.run", accept)
        with warnings.catch_warnings(record=True) as given, sampler, suppress(Accepted):
            warnings.simplefilter("always")
            try:
                carry_out(QUOTE.sub(r"\1", line.removeprefix("! ")), names)
            except SystemExit as ending:
                assert ending.code == 0, f"{line}: {capsys.readouterr().err}"
        assert not any(holds(str(one.message), name.split(" … ")[0]) for one in given), line


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    world.write(world.curves, folder / "data.csv")
    world.names()["fit"].save(folder / "fit.nc")
    return folder


@pytest.fixture(autouse=True)
def _folder(files, tmp_path, monkeypatch):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CAFMMM_CACHE_DIR", "off")
    monkeypatch.setattr("cafmmm.plots.report.figures", lambda *_: [])
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_advice_can_be_followed(name, capsys):
    follow(name, CASES[name], capsys)


@pytest.mark.parametrize(
    ("when", "line", "failure"),
    [
        ("Model()", "«BSpline(n_basis=10)»", "basis must be is not in"),
        ("Model(basis=10)", "«BSpline(n_basis=9)»", r"9\) is not in"),
        ("Model(basis=10)", "Model(n_eigen=«BSpline(n_basis=10)»)", "must be a whole number"),
        ("Model(basis=10)", "$ cafmmm inspect data.csv --«basis» 10", "No such option"),
        ("Model(basis=10)", "import warnings; warnings.warn('«basis must be»')", "import warnings"),
    ],
)
def test_advice_that_is_not_given_or_does_not_help_fails(when, line, failure, capsys):
    with pytest.raises((AssertionError, InputError), match=failure):
        follow("basis must be", {"when": when, "follow": line}, capsys)
