"""The text of a formula to its terms and the names they use."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from math import isfinite
from numbers import Real
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from agecr.errors import ModelError

Term = tuple[str, ...]

_SHARE = (lambda x: 0 <= x < 1, "share below 1, from 0")
_PROBABILITY = (lambda x: 0 < x <= 1, "probability above 0, up to 1")
_FIXED = {
    "survival": _PROBABILITY,
    "capture": _PROBABILITY,
    "recruitment": (lambda x: x >= 0, "rate of 0 or more"),
    "growth": (lambda x: x > 0, "rate above 0, where 1 is no change"),
    "immigration": _SHARE,
    "transients": _SHARE,
    "away": _SHARE,
}


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each term is the code of its factors; the intercept has none."""

    text: str
    terms: tuple[Term, ...]
    names: tuple[str, ...]
    calls: tuple[str, ...]

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.terms for code in term))


def parse(formula: str, response: str = "captured") -> Formula:
    """Parse a formula, whose left side may be left off."""
    if not isinstance(formula, str):
        remedy = "Pass the formula first and the histories second."
        if isinstance(formula, Real):
            remedy = "Only open_population() can fix it at a number."
        raise ModelError(
            f"A formula is text such as '{response} ~ age', not {type(formula).__name__}. {remedy}"
        )
    return _parse(formula, response)


@lru_cache(maxsize=256)
def _parse(formula: str, response: str) -> Formula:
    left, tilde, right = formula.partition("~")
    if not tilde or "'" in left or '"' in left:  # A ~ in a quoted name is no part of the formula.
        left, right = "", formula
    right = " ".join(right.split("\n")).strip()
    if left.strip() not in ("", response):
        raise ModelError(f"The response is {response!r}. Write '{response} ~ {right}'.")
    source = _outside_quotes(right)
    try:
        if not source:
            raise patsy.PatsyError("it has no terms")
        _refuse_lone_powers(parse_formula(source))
        described = patsy.ModelDesc.from_formula(source)
        terms = tuple(tuple(f.code for f in term.factors) for term in described.rhs_termlist)
        if not terms or described.lhs_termlist:
            raise patsy.PatsyError("it needs one ~ and at least one term")
        used = [name for term in terms for code in term for name in _names(code)]
    except Exception as error:  # patsy lets tokenizer and assertion errors through.
        if isinstance(error, ModelError):
            raise
        raise ModelError(
            f"The formula {formula!r} cannot be read: {getattr(error, 'message', error)}. Write it "
            f"like '{response} ~ temp + age', '~ 1' for a constant, and Q('body mass') for a name "
            "with spaces."
        ) from error
    names = dict.fromkeys(name for name, called in used if not called)
    calls = dict.fromkeys(name for name, called in used if called)
    return Formula(f"{response} ~ {right}", terms, tuple(names), tuple(calls))


def formula_or_number(given: Any, keyword: str) -> Formula | float:
    """Take what a keyword such as ``immigration=`` was given: a formula, or a value to fix."""
    if isinstance(given, str):
        return parse(given, keyword)
    allowed, wanted = _FIXED[keyword]
    if isinstance(given, Real) and given is not True and isfinite(given) and allowed(given):
        return float(given)
    raise ModelError(f"{keyword}={given!r} must be a formula such as '~ 1', or a fixed {wanted}.")


def _outside_quotes(source: str) -> str:
    """Translate R's spellings, leaving quoted text alone."""
    parts = re.split(r"""("[^"]*"|'[^']*')""", source)
    for i in range(0, len(parts), 2):
        if re.search(r"\(\s*1\s*\|", parts[i]):
            raise ModelError("Random effects such as (1 | id) are not supported. Remove the term.")
        parts[i] = parts[i].replace("^", "**").replace("as.factor(", "factor(")
        parts[i] = re.sub(r"\w+", _as_spelt, parts[i])
    return "".join(parts)


def _as_spelt(word: re.Match[str]) -> str:
    """Quote a name that Python would respell, as it turns the micro sign into a Greek letter."""
    name = word[0]
    return name if unicodedata.normalize("NFKC", name) == name else f"Q({name!r})"


def _refuse_lone_powers(node: object) -> None:
    """Refuse ``age**2``, which in a formula crosses age with itself and so is just ``age``."""
    children = getattr(node, "args", [])
    if getattr(node, "type", "") == "**" and children[0].type == "PYTHON_EXPR":
        base, power = children[0].token.extra, getattr(children[1].token, "extra", 2)
        raise ModelError(
            f"In a formula, {base}**{power} is the same as {base}. For the power, write "
            f"I({base}**{power}) or poly({base}, {power})."
        )
    for child in children:
        _refuse_lone_powers(child)


def _names(code: str) -> Iterator[tuple[str, bool]]:
    """Give each name in a Python expression, and whether it is called."""
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                yield name, False
            case ast.Name(id=name):
                yield name, id(node) in called
