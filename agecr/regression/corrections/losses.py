"""Losses on capture: the offset log(R / n), within the groups of animals that are lost alike.

Groups are formed only from what the user has vouched for: the variables of the formula, the
covariate that was sampled by, and exact ages. Another column may record an animal's fate, and
grouping on that would bias N; if losses depend on one, the fit says so instead.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from agecr.arrays import Array, group_rows, quantile_bins, ratio
from agecr.formula.parse import Formula
from agecr.formula.variables import Variables, lookup
from agecr.records.captures import Records
from agecr.records.pooling import Cells

# Losses must differ at the first level for animals to be parted at all, and then at the second.
_ALPHA, _ALPHA_WITHIN = 0.005, 0.05
_BINS, _MOST_LEVELS = 12, 50
_FACTOR = re.compile(r"(?:C|factor)\(\s*(\w+)\s*(?:,.*)?\)")
MARKED = "earlier capture"


@dataclass(frozen=True)
class Losses:
    """For each group on each occasion, `n` caught and `released` of them; `index` is each cell's.

    `offset` is each one's log(R / n), which is minus infinity if none was released. `by` are the
    variables that part the groups, `stepped` the measurements among them, and `missed` those on
    which losses still depend.
    """

    index: Array
    n: Array
    released: Array
    offset: Array
    by: list[str]
    stepped: list[str]
    missed: list[str]

    @classmethod
    def of(cls, formula: Formula, variables: Variables, cells: Cells) -> Losses:
        records, k = variables.records, variables.records.n_occasions
        animal = np.flatnonzero(records.lost & ~records.left_out[records.last_entry])
        cell = cells.find(animal, records.last[animal])
        lost = np.bincount(cell, records.count[animal], len(cells.caught))
        values = {
            name: lookup(records, name, cells.animal, cells.occasion)
            for name in followed_variables(variables)
        }
        crossed = _crossed_with_time(formula, variables)
        group, member = group_rows([values[name] for name in crossed], len(lost))
        # Losses on the last occasion thin no row.
        caught = cells.caught * (cells.occasion < k - 1)
        lost = lost * (cells.occasion < k - 1)
        tally = _Tally(cells.occasion, caught, lost)
        group, parted_by = _part(group, len(member), values, tally)

        batch = group * k + cells.occasion
        size = (group.max() + 1) * k
        n, released = np.bincount(batch, caught, size), np.bincount(batch, caught - lost, size)
        # Where none of a group was caught, its share released on other occasions stands in.
        usual = np.nan_to_num(
            ratio(*(np.bincount(group, x) for x in (caught - lost, caught))), nan=1
        )
        share = np.where(n > 0, ratio(released, n), usual.repeat(k))
        share[k - 1 :: k] = 1
        with np.errstate(divide="ignore"):
            offset = np.log(share)
        stepped = [name for name in parted_by if name != "age" and _is_measured(values[name])]
        missed = _missed(records, batch[cells.find(*records.counted)], list(values))
        return cls(batch, n, released, offset, [*crossed, *parted_by], stepped, missed)

    @property
    def variance(self) -> Array:
        """v = 1/R - 1/n, the variance of each batch's offset."""
        return np.nan_to_num(ratio(1, self.released) - ratio(1, self.n))


def followed_variables(variables: Variables) -> list[str]:
    """Name the variables by which the offset may differ."""
    records = variables.records
    names = [c for c in variables.columns.values() if c in {*records.covariates, *records.varying}]
    if records.visits is not None and records.visits.by is not None:
        names.append(records.visits.by)
    if not np.isnan(records.exact_birth).any():
        names.append("age")
    return list(dict.fromkeys(names))


def _crossed_with_time(formula: Formula, variables: Variables) -> list[str]:
    """Name the factors each of whose levels has its own p on each occasion, as in sex * time."""
    records, found = variables.records, []
    for term in formula.terms:
        wrapped = [match[1] for code in term if (match := _FACTOR.fullmatch(code))]
        if "time" not in term and not {"time", "occasion", "trend"} & set(wrapped):
            continue
        for name in (*term, *wrapped):
            column = variables.columns.get(name, "")
            if column in records.covariates and (
                name in wrapped or not _is_measured(records.covariates[column].values)
            ):
                found.append(column)
    return list(dict.fromkeys(found))


def _is_measured(values: Any) -> bool:
    return values.dtype.kind in "iuf" and len(pd.unique(values)) > 2


class _Tally(NamedTuple):
    """Animals `caught` and `lost`; those of one `batch` are lost alike, if nothing else matters."""

    batch: Array
    caught: Array
    lost: Array

    def take(self, rows: Array) -> _Tally:
        return _Tally(*(each[rows] for each in self))

    def p_value(self, level: Array) -> float:
        """Test that all levels are lost alike, by G = 2 sum O log(O / E)."""
        return _g_test(*self.by_level(level))

    def by_level(self, level: Array) -> Array:
        """Give each level's number caught, number lost, and number expected to be lost."""
        share = ratio(np.bincount(self.batch, self.lost), np.bincount(self.batch, self.caught))
        expected = self.caught * share[self.batch]
        return np.array([np.bincount(level, each) for each in (self.caught, self.lost, expected)])


def _g_test(caught: Array, lost: Array, expected: Array) -> float:
    observed, expected = np.array([lost, caught - lost]), np.array([expected, caught - expected])
    g = 2 * xlogy(observed, np.maximum(observed, 1e-9) / np.maximum(expected, 1e-9)).sum()
    return float(chdtrc(max(np.count_nonzero(caught) - 1, 1), max(g, 0)))


def _best_parting(values: Any, tally: _Tally) -> tuple[float, float | None]:
    """Give the p-value for parting captures by a variable; for a number, at its best cut."""
    if values.dtype.kind not in "iuf":
        return tally.p_value(pd.factorize(values)[0]), None
    level = quantile_bins(values, tally.caught, _BINS)
    below = np.cumsum(tally.by_level(level), axis=1)
    tests = [_g_test(*np.column_stack([each, below[:, -1] - each])) for each in below.T[:-1]]
    if not tests:
        return 1.0, None
    return min(tests) * len(tests), values[level > np.argmin(tests)].min()


def _part(
    group: Array, n_groups: int, values: dict[str, Any], tally: _Tally
) -> tuple[Array, list[str]]:
    """Part each group by the variable on which its losses depend most, and so on while any does."""
    result, parted_by, done = np.zeros_like(group), [], 0
    waiting = [(np.flatnonzero(group == each), _ALPHA) for each in range(n_groups)]
    while waiting:
        cells, alpha = waiting.pop()
        captures = cells[tally.caught[cells] > 0]
        tests = {
            name: _best_parting(each[captures], tally.take(captures))
            for name, each in values.items()
            if tally.lost[captures].any() and len(pd.unique(each[captures])) > 1
        }
        name = min(tests, key=lambda name: tests[name][0], default="")
        if not tests or tests[name][0] * len(tests) >= alpha:
            result[cells], done = done, done + 1
            continue
        cut, given = tests[name][1], values[name][cells]
        part = pd.factorize(given if cut is None else given >= cut, use_na_sentinel=False)[0]
        waiting += [(cells[part == each], _ALPHA_WITHIN) for each in range(part.max() + 1)]
        parted_by.append(name)
    return result, list(dict.fromkeys(parted_by))


def _missed(records: Records, batch: Array, followed: list[str]) -> list[str]:
    """Name what else the losses depend on, given the `batch` of each capture that counts."""
    animal, occasion = records.counted
    lost = records.lost[animal] & (occasion == records.last[animal])
    tally = _Tally(batch, records.count[animal].astype(float), records.count[animal] * lost)
    early, tests = occasion < records.n_occasions - 1, {}
    for name, values in _other_variables(records, followed):
        use = early & ~np.asarray(pd.isna(values))
        if lost[use].any():
            tests[name] = _best_parting(values[use], tally.take(use))[0]
    return [name for name, p_value in tests.items() if p_value * len(tests) < _ALPHA]


def _other_variables(records: Records, followed: list[str]) -> Iterator[tuple[str, Any]]:
    animal, occasion = records.counted
    yield MARKED, occasion > records.first[animal]
    if "age" not in followed:
        age = records.times[occasion] - records.birth[animal]
        yield "age", age if records.top_age is None else np.minimum(age, records.top_age)
    for name, column in records.covariates.items():
        if name in followed:
            continue
        if not _is_measured(column.values):
            level, levels = pd.factorize(column, use_na_sentinel=False)
            share_lost = np.bincount(level, records.lost) / np.bincount(level)
            # Free text, and a column that only says which animals were lost, are no groups.
            if len(levels) > _MOST_LEVELS or np.isin(share_lost, (0, 1)).all():
                continue
        yield name, column.values[animal]
    for name in records.varying:
        if name not in followed:
            yield name, lookup(records, name, animal, occasion)
