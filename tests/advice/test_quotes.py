"""Messages may quote only what exists, and each has a case in which its advice is followed."""

import ast
import inspect
import re
import tomllib
from contextlib import suppress
from pathlib import Path

import typer

import cafmmm
from cafmmm.cli.app import app
from tests.test_structure import PACKAGE, TREES

CASES = tomllib.loads(Path(__file__).with_name("cases.toml").read_text(encoding="utf-8"))
QUOTE = re.compile("«(.*?)»")
# A flag, a command, a call, an argument or a method.
CODE = re.compile(
    r"(?<![\w-])--[a-z][a-z-]*|(?:(?<=`)|(?<=: ))cafmmm [a-z]+"
    r"|\b[A-Za-z]\w*\((?!s\))|(?<![\w<-])[a-z_]{2,}="
    r"|\b(?:fit|curves|study|Curves|Model|Fit)\.(?!nc|checkpoint)[a-z_]+"
)
NOT_ADVICE = (
    "fit(curves, ",  # the call that repeats a fit, which has its own tests
    "With n_features={}: ",
    "Recommended: n_features=",
    "With degree={}, ",
    "{}() is not among",
    "so --subject serves --group alone",
    "<th style=",
    "prior in Model.program",  # names no call, for a prior that has no setting
    # The help of flags.
    *("With --group: ", "; with --features, ", "unless --known sets", "if --eigen auto chooses"),
)


def sentences(tree):
    """Texts with {} for what is filled in. Docstrings have their tests."""
    for node in ast.iter_child_nodes(tree):
        match node:
            case ast.Expr(ast.Constant()) | ast.Call(ast.Attribute(ast.Name("re"), "compile")):
                pass
            case ast.Constant(str(text)):
                yield text
            case ast.JoinedStr(parts):
                yield "".join(one.value if isinstance(one, ast.Constant) else "{}" for one in parts)
                for one in parts:
                    yield from sentences(one)
            case _:
                yield from sentences(node)


TEXTS = {name: [text for text in sentences(tree) if " " in text] for name, tree in TREES.items()}


def quoted(pattern):
    """What matches in any sentence of the source, with its module."""
    found = {one: name for name in TEXTS for one in re.findall(pattern, "\n".join(TEXTS[name]))}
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


def not_followed(texts):
    """What the texts quote, but none of their cases runs or, as the cause, has in its name."""
    found = []
    for text in texts:
        if not any(words in text for words in NOT_ADVICE):
            own = [name for name in CASES if any(words in text for words in name.split(" … "))]
            run = [quote for name in own for quote in QUOTE.findall(CASES[name]["follow"])]
            found += [(one, text) for one in CODE.findall(text) if one not in " ".join(own + run)]
    return found


def test_all_advice_has_a_case():
    # The file reader's advice is followed in its own tests.
    texts = [text for name in TEXTS if ".data.reading" not in name for text in TEXTS[name]]
    page = (PACKAGE / "plots/report/page.html").read_text(encoding="utf-8")
    assert not_followed(texts + re.findall(r">([^<>{]*<code>[^{\n]*)", page)) == []
    assert [words for words in NOT_ADVICE if not any(words in text for text in texts)] == []


def test_new_advice_is_noticed():
    source = """
raise InputError(f"{name} is odd. Use fit.{'even()' if x else 'mode(0) or so'} or --even.")
warn("priors must be Priors(...), with flat=True.")
"""
    found = [one for one, _ in not_followed(sentences(ast.parse(source)))]
    assert found == ["--even", "even(", "mode(", "flat="]
