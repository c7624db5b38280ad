"""The paper's regression, as `assess` fits it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from agecr.arrays import Array
from agecr.errors import ModelError, held_warnings
from agecr.formula.parse import parse
from agecr.records.captures import Records
from agecr.records.known_alive import KnownAlive
from agecr.regression.fit import Fit
from agecr.regression.rows import PooledRows
from agecr.regression.solution import Regression


class Paper:
    """The `fit` of the best of some formulas, or else None and the `reason`."""

    def __init__(
        self,
        records: Records,
        formulas: Sequence[str],
        context: Mapping[str, Any] | None,
        c_hat: float,
    ) -> None:
        self.records, self._context, self._c_hat = records, context, c_hat
        fits, self.reason = [], ""
        for formula in formulas:
            try:
                fits.append(self._fitted(formula, records))
            except ModelError as error:
                self.reason = str(error)
        self.fit = min(fits, key=lambda each: each.aicc, default=None)

    def _fitted(self, formula: str, records: Records) -> Fit:
        with held_warnings():
            rows = PooledRows(parse(formula), records, self._context)
            return Fit(Regression.of(rows), self._c_hat)

    @cached_property
    def has_rows(self) -> Array:
        """Whether any animal known alive bears on capture on each occasion."""
        records = self.records
        return (
            np.bincount(KnownAlive.of(records).rows(records)[1], minlength=records.n_occasions) > 0
        )

    @cached_property
    def sound(self) -> Array:
        """Whether each occasion has an N that rests on rows of its own and enough recaptures."""
        if self.fit is None:
            return np.zeros(self.records.n_occasions, dtype=bool)
        table = self.fit.abundance()
        doubtful = table["note"].str.contains("Few recaptures|boundary")
        return np.asarray(self.has_rows & (table["se"] > 0) & ~doubtful)

    @cached_property
    def gain(self) -> tuple[float, int] | None:
        """What the ages did: the median ratio of CVs with them to without, and the rows added."""
        if self.fit is None or not self.records.aged:
            return None
        terms = [":".join(x) for x in parse(self.fit.formula).terms if x and x != ("age",)]
        with suppress(ModelError):
            bare = self._fitted(" + ".join(terms) or "1", self.records.without_ages())
            ours, theirs = (x["se"] / x["N"] for x in (self.fit.abundance(), bare.abundance()))
            return float((ours / theirs).dropna().median()), self.fit.nobs - bare.nobs
        return np.nan, self.fit.nobs
