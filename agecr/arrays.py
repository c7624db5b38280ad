"""Array types, and the grouping operations that pooling rests on."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agecr.limits import MAX_ROWS, require_within

Array = NDArray[Any]
# Tall matrices are worked through this many rows at a time, which stay in cache.
CHUNK = 16_384


def chunks(size: int) -> Iterator[slice]:
    """Cut `size` rows into chunks."""
    return (slice(start, start + CHUNK) for start in range(0, size, CHUNK))


def group_rows(columns: Iterable[Any], size: int) -> tuple[Array, Array]:
    """Number the distinct rows of some columns; a missing value is a value like any other.

    Returns each row's group, and one row from each group.
    """
    key, bound = np.zeros(size, dtype=np.int64), 1
    for column in columns:
        if isinstance(column, range):  # Numbers the rows, so that each is a group.
            return np.arange(size), np.arange(size)
        codes, values = pd.factorize(column, use_na_sentinel=False)
        if bound * len(values) >= 2**63:
            key, bound = pd.factorize(key)[0].astype(np.int64), size
        key, bound = key * len(values) + codes, bound * len(values)
    if bound >= size and np.diff(np.sort(key)).all():  # Far quicker than hashing distinct keys.
        return np.arange(size), np.arange(size)
    group, keys = pd.factorize(key)
    member = np.empty(len(keys), dtype=np.intp)
    member[group] = np.arange(size)
    return group, member


def group_sums(group: Array, n_groups: int, weight: Array, x: Array, row: Array) -> Array:
    """Sum ``weight[i] * x[row[i]]`` within each group."""
    from scipy.sparse import coo_array

    sums = coo_array((weight, (group, row)), shape=(n_groups, len(x)))
    if len(x) > CHUNK and x.size and x.flags.f_contiguous:  # scipy would first copy x by rows.
        return np.column_stack([sums @ column for column in x.T])
    return np.asarray(sums @ x)


def ranges(start: Array, stop: Array) -> tuple[Array, Array]:
    """Lay the ranges ``start[j]:stop[j]`` end to end; return each element's j and its value."""
    length = np.maximum(stop - start, 0)
    require_within(length.sum(), MAX_ROWS, "animal-by-occasion rows")
    owner = np.repeat(np.arange(len(start)), length)
    value = (start - np.cumsum(length) + length).astype(np.intp)[owner]
    value += np.arange(len(owner))
    return owner, value


def quadratic(x: Array, matrix: Array) -> Array:
    """The quadratic form x'Mx of each row x."""
    result = np.empty(len(x))
    for rows in chunks(len(x)):
        result[rows] = np.einsum("ji,ji->i", matrix.T @ x[rows].T, x[rows].T)
    return result


def ratio(top: Any, bottom: Any) -> Array:
    """Divide, with NaN where the divisor is zero."""
    return np.asarray(top / np.where(bottom == 0, np.nan, bottom))


def following(values: Array) -> Array:
    """Each element's successor, and NaN for the last."""
    return np.append(values[1:], np.nan)


def last_true(table: Array) -> Array:
    """The last column in which each row is true."""
    return table.shape[1] - 1 - table[:, ::-1].argmax(axis=1)


def quantile_bins(values: Array, weight: Array, n_bins: int) -> Array:
    """Number up to `n_bins` bins of about equal weight, keeping equal values together."""
    levels, level = np.unique(values, return_inverse=True)
    if len(levels) <= n_bins:
        return level
    mass = np.bincount(level, weight)
    bins = np.minimum((np.cumsum(mass) - mass / 2) / mass.sum() * n_bins, n_bins - 1).astype(int)
    return np.unique(bins, return_inverse=True)[1][level]


def whole_if_possible(values: Array) -> Array:
    """Convert to integers if every value is whole, so that labels read 2012 and not 2012.0."""
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values


def natural_order(labels: Iterable[Any]) -> list[Any]:
    """Sort labels so that "site2" comes before "site10"."""

    def key(label: Any) -> list[Any]:
        if isinstance(label, int | float):
            return ["", label]
        parts = re.split(r"([0-9]{1,30})", str(label))
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    return sorted(labels, key=key)
