"""The formula language: what is allowed, and its translation into text that is safe to evaluate.

formulaic evaluates Python. It is only ever given text in which each name and string that the user
wrote has been replaced by a placeholder, and whose syntax tree has passed the allow-list below.
"""

import ast
import re
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

from formulaic import transforms

from cafmmm.errors import InputError

ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")
# Transforms that give several columns: (name of the count, least, most).
_EXPANSIONS = {"poly": ("degree", 1, 10), "bs": ("df", 3, 30)}
_STATEFUL = ("center", "scale")  # those that remember the data and may stand inside another
_NESTABLE = (*ELEMENTWISE, "I", *_STATEFUL)
TRANSFORMS = (*_NESTABLE, *_EXPANSIONS, "C")
_MOST_CHARACTERS = 1000
_MOST_TERMS = 500
_FACTOR = "write C(column) or C(column, reference='level')"

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<function>[^\W\d][\w.]*)(?=\s*\()
      | (?P<keyword>degree|df|reference)(?=\s*=)
      | (?P<name>[^\W\d][\w.]*|`[^`]+`)
      | (?P<string>"[^"]*"|'[^']*')
      | (?P<operator>\*\*|[-+*/:^(),=])
      | (?P<other>\S)
    )""",
    re.VERBOSE,
)
PLACEHOLDER = re.compile(r"_[vsl]\d+_")
ALIAS = re.compile(r"_f\d+_")


@dataclass
class Syntax:
    """A checked formula.

    Attributes:
        text: the formula for formulaic, with placeholders such as `_v0_`.
        names, strings: the column name, or the quoted text, behind each placeholder.
        factors: for each placeholder inside C(), its reference level or None.
        numeric: the placeholders that a transform needs as numbers.
        aliases: the transform behind each name such as `_f1_center`.
    """

    text: str = ""
    names: dict[str, str] = field(default_factory=dict)
    strings: dict[str, str] = field(default_factory=dict)
    factors: dict[str, str | None] = field(default_factory=dict)
    numeric: set[str] = field(default_factory=set)
    aliases: dict[str, Any] = field(default_factory=dict)


class _Refused(Exception):
    """The reason why a formula is not allowed."""


def parse(formula: str) -> Syntax:
    """Check `formula` against the allow-list and translate it."""
    if not isinstance(formula, str) or not formula.strip() or len(formula) > _MOST_CHARACTERS:
        raise InputError(
            f"A formula is text of up to {_MOST_CHARACTERS} characters, such as "
            f"'log(age) * sex', or '1' for no covariates; got {formula!r:.80}."
        )
    syntax = Syntax()
    try:
        # ':' binds tighter than '*' in a formula, but only the tree's contents matter here.
        text = _with_placeholders(normalize("NFC", formula).strip().removeprefix("~"), syntax)
        if _count_terms(ast.parse(text.replace(":", "@"), mode="eval").body, syntax) > _MOST_TERMS:
            raise _Refused(f"it expands to more than {_MOST_TERMS} terms")
    except (SyntaxError, RecursionError) as error:
        raise InputError(
            f"Cannot read the formula {formula!r}. Check its brackets and operators, and put "
            "names with spaces or signs in backticks, as in 'log(`age in years`) * sex'."
        ) from error
    except _Refused as reason:
        raise InputError(f"The formula {formula!r} is not allowed: {reason}.") from None
    text = _with_aliases(text, syntax)
    # A factor's coding is set by the data handed to formulaic, so C() has done its work.
    syntax.text = re.sub(r"\bC \( (_v\d+_) [^()]*\)", r"\1", text).replace(" (", "(")
    return syntax


def _with_placeholders(formula: str, syntax: Syntax) -> str:
    tokens = []
    for match in _TOKEN.finditer(formula):
        kind = str(match.lastgroup)
        token = match[kind]
        if token == "~":
            raise _Refused("the curves are the response, so write only what follows the '~'")
        if kind == "other":
            raise _Refused(f"{token!r} has no meaning in it; put unusual names in backticks")
        if kind == "function" and token in ("Treatment", "relevel"):
            raise _Refused("choose a reference level as in C(column, reference='level')")
        if kind == "function" and token not in TRANSFORMS:
            raise _Refused(f"{token}() is not among the transforms {', '.join(TRANSFORMS)}")
        if kind == "name":
            token = _placeholder(token.strip("`"), syntax.names, "v")
        elif kind == "string":
            token = _placeholder(token[1:-1], syntax.strings, "s")
        tokens.append("**" if token == "^" else token)
    return " ".join(tokens)


def _with_aliases(text: str, syntax: Syntax) -> str:
    """Of like calls in one transform, formulaic remembers just one. So each gets its own name."""
    tokens, depth, count = text.split(), 0, 0
    for j, token in enumerate(tokens):
        if depth or (token == "(" and tokens[j - 1] in TRANSFORMS):
            depth += (token == "(") - (token == ")")
        if not depth:
            count = 0  # so that a term that is written twice stays one term
        elif token in _STATEFUL:
            count += 1
            tokens[j] = f"_f{count}_{token}"
            syntax.aliases[tokens[j]] = transforms.TRANSFORMS[token]
    return " ".join(tokens)


def _placeholder(text: str, known: dict[str, str], letter: str) -> str:
    key = next((key for key in known if known[key] == text), f"_{letter}{len(known)}_")
    known[key] = text
    return key


def _count_terms(node: ast.expr, syntax: Syntax) -> int:
    """Check the part outside transforms, and bound the number of terms that it expands to."""
    match node:
        case ast.Constant(0) | ast.UnaryOp(ast.USub()) | ast.BinOp(_, ast.Sub(), ast.Constant(1)):
            raise _Refused("each feature needs its intercept, so leave out '0 +' and '- 1'")
        case ast.Constant(int(1)):
            return 1
        case ast.Name(name) if name in syntax.names:
            return 1
        case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if 1 <= power <= 5:
            if (count := _count_terms(left, syntax)) > 1:
                return min(count**power, 2 ** min(count, 64))
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return _count_terms(left, syntax) + _count_terms(right, syntax)
        case ast.BinOp(left, ast.Mult() | ast.MatMult() | ast.Div(), right):
            return (_count_terms(left, syntax) + 1) * (_count_terms(right, syntax) + 1) - 1
        case ast.Call(ast.Name("C"), [ast.Name(name)], keywords) if name in syntax.names:
            match keywords:
                case []:
                    syntax.factors.setdefault(name, None)
                case [ast.keyword("reference", ast.Name(level))] if level in syntax.strings:
                    syntax.factors[name] = syntax.strings[level]
                case [ast.keyword("reference", ast.Constant(number))]:
                    syntax.factors[name] = str(number)
                case _:
                    raise _Refused(_FACTOR)
            return 1
        case ast.Call(ast.Name("C")):
            raise _Refused(_FACTOR)
        case ast.Call(ast.Name(function), [first, *rest], keywords) if function in _EXPANSIONS:
            name, least, most = _EXPANSIONS[function]
            match [*rest, *(keyword.value for keyword in keywords)]:
                case [ast.Constant(int(count))] if least <= count <= most:
                    if all(keyword.arg == name for keyword in keywords):
                        return _count_variable(first, syntax)
            raise _Refused(f"write {function}(x, {name}=n), with n from {least} to {most}")
        case ast.Call():
            return _count_variable(node, syntax)
    raise _Refused("terms are columns and transforms; put arithmetic inside I(), as in I(age ** 2)")


def _count_variable(node: ast.expr, syntax: Syntax) -> int:
    if not _uses_column(node, syntax):
        raise _Refused("a term must depend on a column")
    return 1


def _uses_column(node: ast.expr, syntax: Syntax) -> bool:
    """Check arithmetic inside a transform, and say whether a column enters it."""
    match node:
        case ast.Constant():
            return False
        case ast.Name(name) if name in syntax.names:
            syntax.numeric.add(name)
            return True
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            return _uses_column(operand, syntax)
        case ast.BinOp(left, ast.Pow(), right):
            if _uses_column(left, syntax) | _uses_column(right, syntax):
                return True
            # Python would work out 9 ** 9 ** 9 exactly, for ever.
            raise _Refused("write a power of two numbers as one number")
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right):
            return _uses_column(left, syntax) | _uses_column(right, syntax)
        case ast.Call(ast.Name(function), [argument], []) if function in _NESTABLE:
            return _uses_column(argument, syntax)
    raise _Refused("a transform takes one argument, made of columns, numbers and + - * / **")
