"""Model-averaged N and capture probability, with their unconditional variances."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import logit, softmax

from agecr.arrays import Array, ratio
from agecr.errors import ModelError
from agecr.estimates.contract import Sizes
from agecr.estimates.intervals import (
    abundance_table,
    first_reason,
    interval,
    join_notes,
    probability_columns,
)


class Weights:
    """The models' weights for each row of a table, among the models that are `able` to estimate it.

    They are formed afresh for each row, so that tiny ones do not round to nothing.
    """

    def __init__(self, delta: Array, able: Array) -> None:
        support = -np.minimum(delta, 1e100) / 2
        self.able, self._overall = able, softmax(support)
        self._weight = softmax(np.where(able, support[:, None], -1e300), axis=0)

    def mean(self, values: Array) -> Array:
        total = np.where(self.able & (self._weight > 0), self._weight * values, 0).sum(axis=0)
        return np.where(self.able.any(axis=0), total, np.nan)

    def variance(self, values: Array, variances: Array) -> Array:
        """Return sum w (Var(x) + (x - mean)^2)."""
        return self.mean(variances + (values - self.mean(values)) ** 2)

    def quantile(
        self, cdf: Callable[[Array], Array], chance: float, low: Array, high: Array
    ) -> Array:
        """Return a quantile of the mixture of the models' distributions, for each row.

        `cdf` takes a value for each row, and gives each model's chance of being below it. The
        quantile is found by bisection, between `low` and `high`.
        """
        for _ in range(50):
            middle = (low + high) / 2
            too_low = self.mean(cdf(middle)) < chance
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return np.where(self.able.any(axis=0), (low + high) / 2, np.nan)

    @property
    def share(self) -> Array:
        """For each row, the proportion of all the weight that is with the models that are able."""
        return np.asarray(self._overall @ self.able)

    @property
    def notes(self) -> list[str]:
        return [
            ""
            if able.all() or not able.any()
            else "Averaged over the models that can estimate it, which carry "
            f"{self._overall[able].sum():.1%} of the weight; the others carry "
            f"{self._overall[~able].sum():.1%}."
            for able in self.able.T
        ]


def _stack(tables: Sequence[pd.DataFrame], column: str) -> Array:
    return np.array([table[column].to_numpy() for table in tables])


def average_sizes(models: Sequence[Sizes], delta: Array, level: float) -> pd.DataFrame:
    """Average the models' N, best first, by the weights that their `delta` gives."""
    tables = [each.table for each in models]
    n, sizes, variances = _stack(tables, "n"), _stack(tables, "N"), _stack(tables, "se") ** 2
    if (n != n[0]).any():
        raise ModelError("The models count different animals. Give them the same ages and min_age.")
    weights = Weights(delta, ~np.isnan(sizes))
    size, extra = weights.mean(sizes), {}
    if "se_mcdonald_amstrup" in tables[0]:
        published = _stack(tables, "se_mcdonald_amstrup") ** 2
        extra["se_mcdonald_amstrup"] = np.sqrt(weights.variance(sizes, published))
    leading = _stack(tables, "note")[weights.able.argmax(axis=0), np.arange(len(size))]
    notes = join_notes(weights.notes, list(leading))
    variance = weights.variance(sizes, variances)
    table = abundance_table(tables[0].index, n[0], size, variance, level, notes, **extra)

    # The interval is built as each model builds its own.
    own = zip(sizes, variances, strict=True)
    centres = np.array([each.centre or plain for each, plain in zip(models, own, strict=True)])
    centre, spread = weights.mean(centres[:, 0]), weights.variance(centres[:, 0], centres[:, 1])
    floor = n[0] if models[0].floor is None else models[0].floor
    lower, upper = interval(floor, centre, spread, level)
    # A model whose se is 0 has an exact upper limit instead, which no variance carries over.
    exact = weights.mean(np.where(variances == 0, _stack(tables, "upper"), sizes))
    upper = np.maximum(upper, exact)
    return table.assign(lower=np.minimum(lower, size), upper=upper)


def average_probabilities(
    tables: Sequence[pd.DataFrame], delta: Array, level: float
) -> pd.DataFrame:
    """Average tables of ``p`` and ``se``. The interval is made on the logit scale."""
    p, variances = _stack(tables, "p"), _stack(tables, "se") ** 2
    weights = Weights(delta, ~np.isnan(p))
    mean = weights.mean(p)
    variance = weights.variance(p, np.nan_to_num(variances))  # A p of 0 or 1 has no se.
    columns = probability_columns(logit(mean), ratio(variance, (mean * (1 - mean)) ** 2), level)
    reasons = first_reason(
        (np.isnan(mean), "No model can estimate it."),
        (np.isnan(columns["se"]), "On the boundary, so there is no standard error."),
    )
    notes = join_notes(weights.notes, reasons)
    return pd.DataFrame(columns | {"note": notes}, index=tables[0].index)
