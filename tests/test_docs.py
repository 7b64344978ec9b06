"""Every code block and every docstring's example runs, and every link between pages resolves."""

import doctest
import inspect
import re
import shlex
import tomllib
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import cafmmm
from cafmmm.config.batch import load_batch
from cafmmm.config.commands import FitOptions
from cafmmm.data.basis import Basis
from cafmmm.data.tables import write_table
from tests.cli.helpers import command

__all__ = ["command"]

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These set up or test the project itself, which is what .ci/run and test_installation.py do.
OUTSIDE = ("pip", "pytest", "ruff", "mypy", "pre-commit", "sphinx-build")
FITS = {}
# These compile programs of their own, or repeat a page's slow example. CI runs them.
SLOW = ("Model.kernel", "Model.program", "Fit.report", "Fit.reliability")
SLOW += ("model.md", "options.md", "subjects.md")


@pytest.fixture(autouse=True)
def short_fits(monkeypatch, tmp_path):
    """Pages repeat the same few fits. Make each once, for real but briefly."""
    fit = cafmmm.Model.fit
    defaults = {name: one.default for name, one in inspect.signature(fit).parameters.items()}
    short = {"chains": 2, "draws": 50, "max_sweeps": None, "progress": False}

    def remembered(model, curves, **options):
        options |= short
        asked = frozenset(
            (name, value) for name, value in options.items() if value != defaults[name]
        )
        key = model, curves.fingerprint(), curves.source, asked
        if key not in FITS:
            FITS[key] = fit(model, curves, **options)
        return FITS[key]

    monkeypatch.setattr(cafmmm.Model, "fit", remembered)
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cafmmm.ConvergenceWarning)
        yield
    plt.close("all")


def check_config(text):
    Path("config.toml").write_text(text)
    if "grid" in tomllib.loads(text):
        for name in re.findall(r'"(\w+\.csv)"', text):
            write_table(cafmmm.simulate.eeg_study().curves.to_frame(), name)
        assert load_batch(Path("config.toml"), {})
    else:
        assert FitOptions.load(Path("config.toml"), {}).formula


@pytest.mark.parametrize(
    "page", [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.name in SLOW)) for p in PAGES]
)
def test_every_code_block_runs(page, command):
    names = {}
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M):
        assert language in ("python", "sh", "toml", "text")
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            check_config(text)
        elif language == "sh":
            for line in re.split(r"&&|\n", text.replace("\\\n", "").strip()):
                program, *arguments = shlex.split(line, comments=True)
                if program not in OUTSIDE:
                    done = command(*arguments)
                    assert (program, done.status) == ("cafmmm", 0), done.err


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_resolve(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def public_names():
    """Classes, functions and methods. A basis's methods are for the sampler."""
    for module in (cafmmm, cafmmm.plots, cafmmm.simulate):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield name, value
            if inspect.isclass(value) and not issubclass(value, Basis):
                members = ((k, getattr(value, k)) for k in vars(value) if not k.startswith("_"))
                yield from ((f"{name}.{k}", m) for k, m in members if inspect.isroutine(m))


PUBLIC = dict(public_names())


def run_example(name, names):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    result = doctest.DocTestRunner(verbose=False).run(example, clear_globs=False)
    assert result.attempted and not result.failed
    return example.globs


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PUBLIC]
)
def test_every_public_name_has_an_example_that_runs(name):
    names = run_example("Fit", {})
    if name.startswith("Prediction."):
        names = run_example("Prediction", names)
    run_example(name, names)


def test_every_argument_is_described():
    """By name, in its own docstring or, if it recurs, in that of its class."""
    undescribed = []
    for name, value in PUBLIC.items():
        if name in ("Curves", "Fit", "Prediction") or name.endswith(("Error", "Warning")):
            continue  # Users do not construct these.
        text = " ".join(
            PUBLIC[one].__doc__.split("Example:")[0] for one in (name, name.split(".")[0])
        )
        arguments = inspect.signature(value).parameters.keys() - {"self", "_truth", "_directions"}
        undescribed += [f"{name}({one})" for one in arguments if not re.search(rf"\b{one}\b", text)]
    assert sorted(undescribed) == []


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text() for page in (ROOT / "docs" / "reference").iterdir())
    listed = re.findall(r"^\.\. auto\w+:: (?:\w+\.)*(\w+)", pages, re.M)
    assert sorted(listed) == sorted(name for name in PUBLIC if "." not in name)
