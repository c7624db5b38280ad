"""A formula and pooled rows to a design matrix, the same as the unpooled rows would give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from agecr.arrays import Array, group_rows, natural_order, whole_if_possible
from agecr.errors import ModelError, listing
from agecr.formula.expression import Data, Expression, as_series, explained, refuse_undefined
from agecr.formula.parse import Formula
from agecr.formula.random import NewEffects, RandomEffects, RandomTerms
from agecr.formula.transforms import MAX_COLUMNS, Factor
from agecr.limits import MAX_DESIGN_CELLS, MAX_OCCASIONS, require_memory

KEEP_ALL_ROWS = patsy.NAAction(NA_types=[])


def pooled_design(
    formula: Formula,
    values: dict[str, Any],
    weight: Array,
    context: Mapping[str, Any] | None,
    keys: Sequence[Array] = (),
) -> tuple[Design, Array]:
    """Pool the entries that agree on all `values` and `keys` into design rows.

    Returns
    -------
    The design, and the design row of each entry.
    """
    row, member = group_rows([*values.values(), *keys], len(weight))
    if len(member) < len(weight):
        values = {name: column[member] for name, column in values.items()}
    return Design(formula, values, np.bincount(row, weight), context), row


class NewRows(NamedTuple):
    """A design on other rows: the fixed part `x`, and the columns of each `random` term.

    A row is `unseen` if it has a level of a fixed factor that no fitted row has.
    """

    x: Array
    unseen: Array
    random: list[NewEffects]


class Design:
    """The design matrix of some rows, each standing for `weight` fitted rows.

    `x` is the fixed part, with its `columns`, and `random` lists the random terms. `info` is
    patsy's description of `x`, and `factors` are the expressions that it refers to.

    Rows of weight 0 are only predicted. They teach the transforms no mean or knot, and one with a
    level of a fixed factor that no fitted row has is `unseen`, with zeros in `x`. In a random term,
    such a level has a column like any other.
    """

    def __init__(
        self,
        formula: Formula,
        values: dict[str, Any],
        weight: Array,
        context: Mapping[str, Any] | None,
    ) -> None:
        used = {*formula.names, *formula.calls}
        self.formula, self.values, self.weight = formula, values, weight
        self.context = {name: value for name, value in (context or {}).items() if name in used}
        data = self._fixed_data(values)
        self.factors = {
            code: FixedFactor(code, self.context, data, weight) for code in formula.factors
        }
        results = {code: each.learn(data, weight > 0) for code, each in self.factors.items()}

        # Counted before patsy is asked, since it names every column, and that alone can hang.
        widths = {code: self.factors[code].width(each) for code, each in results.items()}
        fewest = sum(prod(widths[code] for code in term) for term in formula.terms)
        _require_room(formula, len(weight), fewest)

        self._coded, self.unseen = self._encode(results, len(weight))
        declared = {code: self.factors[code].declare(each) for code, each in self._coded.items()}
        terms = [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in formula.terms]
        with explained(formula.text):
            (self.info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([declared]), patsy.EvalEnvironment([]), KEEP_ALL_ROWS
            )
        self.columns = list(self.info.column_names)
        _require_room(formula, len(weight), len(self.columns))

        self._random = RandomTerms(formula.random, values, weight, self.context)
        self.random: list[RandomEffects] = self._random.effects

    @cached_property
    def x(self) -> Array:
        return self.matrix()

    def matrix(self) -> Array:
        """Build `x` afresh, for a caller that does not want it kept."""
        return self._build(self._coded, self.unseen)

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's objects cannot be pickled, so a copy is built afresh.
        return Design, (self.formula, self.values, self.weight, self.context)

    def transform(self, values: dict[str, Any], size: int) -> NewRows:
        """Build the fixed and the random columns of `size` other rows."""
        data = self._fixed_data(values)
        results = {code: factor.evaluate(data, size) for code, factor in self.factors.items()}
        coded, unseen = self._encode(results, size)
        return NewRows(self._build(coded, unseen), unseen, self._random.transform(values, size))

    def _fixed_data(self, values: dict[str, Any]) -> Data:
        only_random = self.formula.only_random
        return as_series({name: each for name, each in values.items() if name not in only_random})

    def _encode(self, results: dict[str, Any], size: int) -> tuple[dict[str, Any], Array]:
        coded, unseen = {}, np.zeros(size, dtype=bool)
        for code, factor in self.factors.items():
            coded[code], new = factor.encode(results[code])
            unseen |= new
        return coded, unseen

    def _build(self, coded: dict[str, Any], unseen: Array) -> Array:
        if not coded or not len(unseen):  # patsy cannot count rows without a variable.
            return np.ones((len(unseen), len(self.columns)))
        x = np.asarray(patsy.build_design_matrices([self.info], coded, KEEP_ALL_ROWS)[0])
        x[unseen] = 0
        return x


class FixedFactor(Expression):
    """One expression of the fixed terms. If it gives labels, `levels` are those that are fitted."""

    levels: pd.Index | None = None
    _contrast: Any = None

    def evaluate(self, data: Data, size: int, *, allow_missing: bool = False) -> Any:
        """Evaluate to a `Factor` of labels, or to finite numbers of shape (rows, columns)."""
        result = super().evaluate(data, size)
        if not isinstance(result, Factor) and result.dtype == bool:
            result = Factor(result)
        if isinstance(result, Factor):
            with explained(self.code):
                labels = pd.Series(result.data).reset_index(drop=True)
            if labels.dtype.kind == "f":
                labels = pd.Series(whole_if_possible(labels.to_numpy()))
            result = Factor(labels, result.contrast, result.levels)
            undefined = labels.isna().to_numpy()
        else:
            result = result.reshape(size, prod(result.shape[1:]))
            undefined = ~np.isfinite(result)
        if not allow_missing:
            refuse_undefined(self.code, undefined, data)
        return result

    def learn(self, data: Data, fitted: Array) -> Any:
        """Evaluate on the design's own rows, and learn the levels of those that are `fitted`."""
        result = self.evaluate(data, len(fitted))
        self.refuse_row_dependence(data, result)
        if not isinstance(result, Factor):
            return result
        labels = result.data
        seen = set(labels[fitted].unique().tolist())
        if len(seen) > MAX_OCCASIONS:
            raise ModelError(
                f"The term {self.code} has {len(seen):,} levels. If it is a measurement, correct "
                "the values that are not numbers."
            )
        order = result.levels
        if order is None:
            order = (
                labels.cat.categories.tolist() if hasattr(labels, "cat") else natural_order(seen)
            )
        if absent := seen - set(order):
            raise ModelError(f"The levels of {self.code} leave out {listing(absent)}. Add them.")
        self.levels, self._contrast = pd.Index([x for x in order if x in seen]), result.contrast
        return result

    def width(self, result: Any) -> int:
        """The fewest columns that the factor can take."""
        return result.shape[1] if self.levels is None else len(self.levels) - 1

    def encode(self, result: Any) -> tuple[Any, Array]:
        """Return the values as patsy takes them, and which have a level that is not fitted."""
        if isinstance(result, Factor) != (self.levels is not None):
            raise ModelError(f"{self.code} needs {'numbers' if self.levels is None else 'labels'}.")
        if self.levels is None:
            return (result[:, 0] if result.shape[1] == 1 else result), np.zeros(len(result), bool)
        codes, labels = pd.factorize(result.data)
        codes = self.levels.get_indexer(labels.tolist())[codes]
        return pd.Categorical.from_codes(np.maximum(codes, 0), self.levels), codes < 0

    def declare(self, coded: Any) -> Any:
        """Attach the contrast that the user chose, for patsy to lay out the columns."""
        if self.levels is None or self._contrast is None:
            return coded
        return patsy.builtins.C(coded, self._contrast, self.levels.tolist())


def _require_room(formula: Formula, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ModelError(
            f"{formula.text!r} needs {columns:,} coefficients or more, past the limit of "
            f"{MAX_COLUMNS:,}. Merge levels, or drop terms."
        )
    if rows * columns > MAX_DESIGN_CELLS:
        raise ModelError(
            f"{formula.text!r} needs {rows:,} rows by {columns:,} columns, past the limit of "
            f"{MAX_DESIGN_CELLS:,} cells. Round covariates, or drop terms."
        )
    # The matrix, its standardised form, and one working copy.
    require_memory(3 * 8 * rows * columns, f"{formula.text!r}, of {rows:,} rows by {columns:,}")
