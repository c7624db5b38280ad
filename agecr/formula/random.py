"""The columns of random terms.

A random term adds z'u to a linear predictor, where the effects u are independent and normal, with
mean 0 and one standard deviation. This module builds z. A row on which one of the term's variables
is missing has zeros there, which is the average effect.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array, natural_order
from agecr.errors import ModelError
from agecr.formula.expression import Expression, as_series, refuse_undefined, syntax_of, typed
from agecr.formula.parse import RandomTerm
from agecr.formula.transforms import MAX_COLUMNS, Factor, codes_and_labels
from agecr.limits import MAX_DESIGN_CELLS, require_memory


class RandomEffects(NamedTuple):
    """One random term of a design.

    `z` has a row for each design row, and a column for each of the `levels`. `sd` is None if the
    standard deviation is to be estimated.
    """

    label: str
    levels: list[Any]
    z: Array
    sd: float | None


class NewEffects(NamedTuple):
    """One random term on rows other than the design's.

    `z` has the design's columns. A row with a level that the design lacks has zeros there, and an
    effect of its own, which adds SD^2 times `new_level` to the variance of its linear predictor.
    """

    z: Array
    new_level: Array


class _Values(NamedTuple):
    """One factor of a term on some rows.

    The term applies only where `active`. A factor of labels has `codes`, with one past its last
    level for a new label. A numeric one has standardised `numbers`, of shape (rows, columns).
    """

    active: Array
    codes: Array | None = None
    numbers: Array | None = None


class RandomTerms:
    """The random terms of a formula, with the levels and scales learnt from a design's rows."""

    def __init__(
        self,
        terms: Sequence[RandomTerm],
        values: Mapping[str, Any],
        weight: Array,
        context: Mapping[str, Any],
    ) -> None:
        shared: dict[tuple[str, bool], _RandomFactor] = {}
        self._terms: list[tuple[list[_RandomFactor], Array]] = []
        self.effects: list[RandomEffects] = []
        for term in terms:
            for code in term.factors:
                if (code, term.grouping) not in shared:
                    factor = _RandomFactor(code, values, weight, context, term.grouping)
                    shared[code, term.grouping] = factor
            factors = [shared[code, term.grouping] for code in term.factors]
            active, key, numbers = _crossed(factors, [each.own for each in factors])
            has_levels = any(each.levels is not None for each in factors)
            keys = np.unique(key[active]) if has_levels else np.zeros(1, dtype=np.int64)
            _require_room(term, len(weight), len(keys) * numbers.shape[1])
            z = _columns(keys, active, key, numbers).z
            self._terms.append((factors, keys))
            self.effects.append(RandomEffects(term.label, _labels(factors, keys), z, term.sd))

    def transform(self, values: Mapping[str, Any], size: int) -> list[NewEffects]:
        """Build each term's columns for `size` other rows."""
        return [
            _columns(keys, *_crossed(factors, [each.read(values, size) for each in factors]))
            for factors, keys in self._terms
        ]


class _RandomFactor:
    """One expression in a random term, which gives labels, numbers or a condition.

    Labels have `levels`. Numbers and conditions have `columns`, the names of their columns. `own`
    holds the values on the rows from which these were learnt.
    """

    def __init__(
        self,
        code: str,
        values: Mapping[str, Any],
        weight: Array,
        context: Mapping[str, Any],
        grouping: bool,
    ) -> None:
        syntax = syntax_of(code)
        self.code, self._names = code, [name for name in syntax.names if name in values]
        # A variable that is True or False is a factor like any other, and not a condition.
        self._is_variable, self._grouping = syntax.variable in values, grouping
        self._expression: Expression | None = None
        self.levels: list[Any] | None = None
        self.columns = [code]

        present, used = self._present(values, len(weight))
        if syntax.bare and self._names:
            result = self._evaluate(used, len(weight))
        else:
            data = as_series(used)
            self._expression = Expression(code, context, data, weight[present])
            result = self._expression.evaluate(data, int(present.sum()))
            if present.any():
                self._expression.refuse_row_dependence(data, result)
            result = self._as_declared(result)

        if isinstance(result, Factor):
            self._learn_levels(result)
        elif result.dtype != bool:
            refuse_undefined(code, ~np.isfinite(result), used)
            self._learn_scale(result, weight[present])
        self.own = self._encode(result, present)

    def read(self, values: Mapping[str, Any], size: int) -> _Values:
        present, used = self._present(values, size)
        if not present.any():
            return self.own._replace(
                active=present,
                codes=None if self.own.codes is None else np.zeros(size, dtype=np.int64),
                numbers=None if self.own.numbers is None else np.zeros((size, len(self.columns))),
            )
        result = self._evaluate(used, int(present.sum()))
        if isinstance(result, Factor) and self.levels is None:
            raise ModelError(f"{self.code} needs numbers.")
        if not isinstance(result, Factor):
            refuse_undefined(self.code, ~np.isfinite(result), used)
            if self.levels is not None:
                result = Factor(result)
        return self._encode(result, present)

    def _present(self, values: Mapping[str, Any], size: int) -> tuple[Array, dict[str, Any]]:
        """Find the rows on which no variable is missing, and the variables on those rows."""
        present = np.ones(size, dtype=bool)
        for name in self._names:
            present &= ~np.asarray(pd.isna(values[name]))
        if present.all():
            return present, {name: values[name] for name in self._names}
        return present, {name: values[name][present] for name in self._names}

    def _evaluate(self, used: dict[str, Any], size: int) -> Any:
        if self._expression is None:
            return self._as_declared(typed(used[self._names[0]]))
        return self._as_declared(self._expression.evaluate(as_series(used), size))

    def _as_declared(self, result: Any) -> Any:
        if isinstance(result, Factor):
            return result
        if self._grouping and result.ndim > 1:
            raise ModelError(f"{self.code} cannot follow lme4's bar. Write random({self.code}).")
        is_factor = self._grouping or (self._is_variable and result.dtype == bool)
        return Factor(result) if is_factor else result

    def _learn_levels(self, result: Factor) -> None:
        labels = codes_and_labels(result.data)[1]
        in_order = isinstance(getattr(result.data, "dtype", None), pd.CategoricalDtype)
        self.levels = labels if in_order else natural_order(labels)

    def _learn_scale(self, numbers: Array, weight: Array) -> None:
        """Centre on the weighted mean, and scale a single vector to a weighted SD of 1."""
        if not weight.any():
            weight = np.ones(len(weight))
        share = weight / (weight.sum() or 1)
        self._mean, self._scale = share @ numbers, 1.0
        if numbers.ndim == 1:
            spread = float(np.sqrt(share @ (numbers - self._mean) ** 2))
            is_constant = spread <= 1e-12 * abs(self._mean)
            self._scale = 0.0 if is_constant else 1 / spread
            return
        self.columns = [f"{self.code}[{j}]" for j in range(numbers.shape[1])]
        if self._expression is not None and self.code.startswith("walk("):
            thresholds = self._expression.walk.thresholds
            if thresholds is not None and len(thresholds) == len(self.columns):
                self.columns = [f">= {each:.10g}" for each in thresholds]

    def _encode(self, result: Any, present: Array) -> _Values:
        if isinstance(result, Factor):
            assert self.levels is not None
            position = {level: i for i, level in enumerate(self.levels)}
            own_codes, labels = codes_and_labels(result.data)
            recoded = np.array([*(position.get(each, len(position)) for each in labels), -1])
            codes = np.full(len(present), -1, dtype=np.int64)
            codes[present] = recoded[own_codes]
            return _Values(codes >= 0, codes=codes)
        if result.dtype == bool:
            holds = present.copy()
            holds[present] = result
            return _Values(holds)
        numbers = np.zeros((len(present), len(self.columns)))
        standardised = (result - self._mean) * self._scale
        numbers[present] = standardised if result.ndim == 2 else standardised[:, None]
        return _Values(present, numbers=numbers)


def _crossed(factors: list[_RandomFactor], parts: list[_Values]) -> tuple[Array, Array, Array]:
    """Cross the factors of a term.

    Returns
    -------
    Whether the term applies on each row; a key for each row's combination of levels; and the
    products of the numeric factors, of shape (rows, columns), which are ones if there are none.
    """
    size = len(parts[0].active)
    active, key, numbers = np.ones(size, bool), np.zeros(size, np.int64), np.ones((size, 1))
    if prod(len(each.levels or ()) + 1 for each in factors) >= 2**63:
        raise ModelError("A random term has too many combinations of levels. Drop a factor.")
    for factor, part in zip(factors, parts, strict=True):
        active &= part.active
        if factor.levels is not None and part.codes is not None:
            key = key * (len(factor.levels) + 1) + part.codes
        if part.numbers is not None:
            width = numbers.shape[1] * part.numbers.shape[1]
            numbers = (numbers[:, :, None] * part.numbers[:, None, :]).reshape(size, width)
    return active, key, numbers


def _columns(keys: Array, active: Array, key: Array, numbers: Array) -> NewEffects:
    """Place each row's `numbers` in the columns of its combination, one of the sorted `keys`."""
    size, width = numbers.shape
    position = np.searchsorted(keys, key)
    found = active & (np.append(keys, -1)[position] == key)
    z = np.zeros((size, len(keys), width))
    z[found, position[found]] = numbers[found]
    new_level = (numbers**2).sum(axis=1) * (active & ~found)
    return NewEffects(z.reshape(size, len(keys) * width), new_level)


def _labels(factors: list[_RandomFactor], keys: Array) -> list[Any]:
    """Label the columns. A lone factor keeps its own labels, and others are joined by colons."""
    combinations: list[tuple[Any, ...]] = [()] * len(keys)
    for factor in reversed(factors):
        if factor.levels is not None:
            keys, codes = np.divmod(keys, len(factor.levels) + 1)
            pairs = zip(codes.tolist(), combinations, strict=True)
            combinations = [(factor.levels[code], *later) for code, later in pairs]
    columns = list(product(*(each.columns for each in factors if each.levels is None)))
    labels = [(*levels, *column) for levels in combinations for column in columns]
    return [each[0] if len(each) == 1 else ":".join(map(str, each)) for each in labels]


def _require_room(term: RandomTerm, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_DESIGN_CELLS:
        raise ModelError(
            f"{term.label} needs {columns:,} effects on {rows:,} rows, past the limit of "
            f"{MAX_COLUMNS:,} effects or {MAX_DESIGN_CELLS:,} cells. Merge levels, or round "
            "covariates."
        )
    require_memory(3 * 8 * rows * columns, f"{term.label}, of {rows:,} rows by {columns:,}")
