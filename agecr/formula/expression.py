"""One Python expression of a formula, such as ``log(mass)``: what it uses, and its values."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from agecr.arrays import Array
from agecr.errors import ModelError, listing
from agecr.formula.transforms import NAMESPACE, Factor, Walk
from agecr.limits import MAX_ROWS

Data = dict[str, pd.Series]
# Functions whose value on a row depends on that row alone, once they have learnt what they need.
_ROW_WISE = {"I", "Q", "C", "factor", "known", "walk", "log", "exp", "sqrt", "abs"}
_ROW_WISE |= {"center", "standardize", "scale", "bs", "poly"}
_ROW_WISE_OF_NUMPY = {"np.minimum", "np.maximum", "np.where", "np.log", "np.exp", "np.sqrt"}


class Syntax(NamedTuple):
    """What can be read from an expression without any data.

    Attributes
    ----------
    names, calls
        The variables that it uses, and the functions that it calls.
    variable
        The name of the variable, if the expression is no more than one variable, whether bare or
        wrapped in ``Q()``, ``C()``, ``factor()`` or ``known()``.
    bare
        Whether it is that variable unchanged.
    declared_factors
        The variables that it gives to ``C()`` or ``factor()``.
    row_wise
        Whether its form alone shows that its value on a row depends on no other row.
    """

    names: tuple[str, ...]
    calls: tuple[str, ...]
    variable: str | None
    bare: bool
    declared_factors: tuple[str, ...]
    row_wise: bool
    compiled: CodeType


@lru_cache(maxsize=1024)
def syntax_of(code: str) -> Syntax:
    tree = ast.parse(code, mode="eval")
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names, calls, declared, row_wise = [], [], [], True
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                names.append(name)
            case ast.Call(func=ast.Name(id="C" | "factor"), args=[first, *_]):
                if (variable := _variable(first)) is not None:
                    declared.append(variable)
            case ast.Name(id=name) if id(node) in called:
                calls.append(name)
                row_wise &= name in _ROW_WISE
            case ast.Name(id=name):
                names.append(name)
            case ast.Attribute():
                row_wise &= ast.unparse(node) in _ROW_WISE_OF_NUMPY
            case ast.Subscript() | ast.MatMult() | ast.In() | ast.NotIn() | ast.comprehension():
                row_wise = False
    if calls.count("walk") > 1:
        raise ModelError(f"{code} calls walk() twice. For an interaction, write walk(x):walk(y).")
    variable = _variable(tree.body)
    bare = variable is not None and set(calls) <= {"Q"}
    compiled = compile(tree, "<formula>", "eval")
    return Syntax(tuple(names), tuple(calls), variable, bare, tuple(declared), row_wise, compiled)


def _variable(node: ast.expr) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
        case ast.Call(func=ast.Name(id="C" | "factor" | "known"), args=[first, *_]):
            return _variable(first)
    return None


class Expression:
    """An expression, with the means and knots that it has learnt from rows of some `weight`."""

    def __init__(self, code: str, context: Mapping[str, Any], data: Data, weight: Array) -> None:
        self.code, self.syntax, self.walk = code, syntax_of(code), Walk()
        self._namespace = {**NAMESPACE, "walk": self.walk, **context}
        self._row_wise = self.syntax.row_wise and not any(
            name in self.syntax.calls or not np.isscalar(value) for name, value in context.items()
        )
        self._stateful, self._state = None, dict[str, Any]()
        functions = (self._namespace.get(name) for name in self.syntax.calls)
        if any(hasattr(each, "__patsy_stateful_transform__") for each in functions):
            self._stateful = factor = patsy.EvalFactor(code)
            environment = patsy.EvalEnvironment([self._namespace])
            with explained(code):
                for step in range(factor.memorize_passes_needed(self._state, environment)):
                    factor.memorize_chunk(self._state, step, _unpooled(data, weight))
                    factor.memorize_finish(self._state, step)

    def evaluate(self, data: Data, size: int) -> Any:
        """Evaluate on `size` rows, to a `Factor` of labels or an array of numbers or booleans."""
        with explained(self.code):
            if self._stateful is None:
                result = eval(self.syntax.compiled, self._namespace, data)
            else:
                result = self._stateful.eval(self._state, data)
            result = typed(result)
        if np.shape(result.data if isinstance(result, Factor) else result)[:1] != (size,):
            raise ModelError(
                f"The term {self.code} does not give one value for each row. "
                "Pass data as covariates of the histories, not in context=."
            )
        return result

    def refuse_row_dependence(self, data: Data, result: Any) -> None:
        """Refuse a term whose value on a row changes when that row is given alone."""
        if self._row_wise or not data:
            return
        whole = _as_array(result)
        probes = {0, len(whole) // 2, len(whole) - 1}
        for column in data.values():
            order = column.cat.codes if hasattr(column, "cat") else column
            probes |= {int(order.argmin()), int(order.argmax())}
        for i in probes:
            try:
                alone = _as_array(self.evaluate(_take(data, np.array([i])), 1))[0]
                if whole.dtype == object:
                    same = pd.isna(alone) if pd.isna(whole[i]) else alone == whole[i]
                else:
                    same = np.allclose(alone, whole[i])
            except (ValueError, TypeError):
                same = False
            if not same:
                raise ModelError(
                    f"The term {self.code} depends on which rows it is given, so fitted and "
                    "predicted rows would not agree. Use center() or standardize(), or a fixed "
                    "number in place of a mean, quantile or maximum."
                )


def typed(result: Any) -> Any:
    """Sort values into a `Factor` of labels, an array of booleans, or an array of floats."""
    if isinstance(result, Factor):
        return result
    dtype = result.dtype if hasattr(result, "dtype") else np.asarray(result).dtype
    if dtype.kind in "iuf":
        return np.asarray(result, dtype=float)
    if dtype == np.bool_ and np.ndim(result) == 1:
        return np.asarray(result)
    return Factor(result)


def refuse_undefined(code: str, undefined: Array, values: Mapping[str, Any]) -> None:
    """Refuse a term that is `undefined` on any row, and name the `values` of the first."""
    if undefined.any():
        row = np.nonzero(undefined)[0][0]
        where = listing(f"{name} = {np.asarray(column)[row]}" for name, column in values.items())
        raise ModelError(
            f"The term {code} is infinite or undefined where {where}. "
            "Change the term, as from log(x) to log(x + 1), or correct the data."
        )


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn whatever a user's expression raises into an error that names the expression."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ModelError, MemoryError):
        raise
    except Exception as error:
        reason = getattr(error, "message", error)
        raise ModelError(f"{what} cannot be computed: {reason}. Check the term.") from error


def as_series(values: Mapping[str, Any]) -> Data:
    """Wrap columns as Series. Integers become floats, whose powers cannot overflow."""
    data = {}
    for name, column in values.items():
        is_integer = hasattr(column, "dtype") and column.dtype.kind in "iu"
        data[name] = pd.Series(column.astype(float) if is_integer else column, copy=False)
    return data


def _as_array(result: Any) -> Array:
    return np.asarray(result.data, dtype=object) if isinstance(result, Factor) else result


def _take(data: Data, rows: Array) -> Data:
    return {name: pd.Series(column.values[rows], copy=False) for name, column in data.items()}


def _unpooled(data: Data, weight: Array) -> Data:
    """Repeat rows by their weights, so that a transform learns its mean or knots from all."""
    if weight.sum() > MAX_ROWS:
        raise ModelError(
            f"center(), bs() and their like are limited to {MAX_ROWS:,} rows. "
            "Transform the covariate beforehand."
        )
    return _take(data, np.repeat(np.arange(len(weight)), weight.astype(np.int64)))
