"""A fitted regression: its rows, its coefficients, and the probabilities that they give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from agecr.arrays import Array, quadratic
from agecr.estimates.model import Coefficients
from agecr.estimates.profile import Profile
from agecr.estimates.status import Status, odds_of_missing, probability
from agecr.formula.parse import Formula
from agecr.records.pooling import RowCounts
from agecr.regression.corrections.immigration import Immigration
from agecr.regression.glm import Logistic, fit_logistic, profile_logistic
from agecr.regression.rows import PooledRows
from agecr.regression.separation import classify_separated_rows


@dataclass(frozen=True)
class Regression:
    """A fitted model in arrays, each with an entry for every design row of the `rows`."""

    rows: PooledRows
    logistic: Logistic
    firth: bool = False
    immigration: Immigration | None = None

    @classmethod
    def of(cls, rows: PooledRows, *, firth: bool = False) -> Regression:
        x = rows.design.matrix()
        return cls(
            rows, fit_logistic(x, rows.successes, rows.trials, rows.offset, firth=firth), firth
        )

    def with_immigration(self, share: Formula | float, context: Any) -> Regression:
        immigration = Immigration.of(self.rows, self.logistic, share, context)
        return Regression(self.rows, immigration.capture[0], immigration=immigration)

    def coefficients(self) -> Coefficients:
        """Go back from the standardised coordinates: b = Tc, and V = T Var(c) T'."""
        logistic, basis = self.logistic, self.logistic.space.basis
        if self.immigration is None:
            cov = basis @ logistic.cov @ basis.T
            return Coefficients(self.rows.design.columns, logistic.beta, cov, logistic.identified)
        joint = self.immigration.optimum.coefficients
        finite = np.pad(logistic.identified, (0, len(joint.names) - len(basis)), constant_values=1)
        return joint._replace(identified=joint.identified & finite)

    def profile(self, coefficient: int) -> Profile | None:
        rows = self.rows
        if self.immigration is None:
            counts = rows.successes, rows.trials, rows.offset
            return profile_logistic(rows.design.matrix(), *counts, coefficient, firth=self.firth)
        held = np.flatnonzero(~self.logistic.identified)
        return None if coefficient in held else self.immigration.optimum.profile(coefficient)

    @property
    def k(self) -> int:
        if self.immigration is None:
            return self.logistic.rank
        optimum = self.immigration.optimum
        return self.logistic.rank + optimum.rank - optimum.surface.axes["capture"].z.shape[1]

    def rows_present(self, keys: list[Any]) -> tuple[RowCounts, Array]:
        """Pool the rows by further keys, and return the counts and each one's design row.

        With immigration, a row counts as w, the probability that the animal was present.
        """
        cells, design_row = self.rows.pool_by(keys)
        if self.immigration is not None:
            cells = replace(cells, trials=self.immigration.present_in(cells, keys))
        return cells, design_row

    def place(self, x: Array) -> tuple[Array, Array]:
        """Standardise other rows of the design to z, and find the `Status` of their p."""
        space = self.logistic.space
        z = x @ space.basis
        return z, np.where(
            self._confounded(z),
            Status.UNKNOWN,
            classify_separated_rows(space, self.logistic.separated, x),
        )

    def _confounded(self, z: Array) -> Array:
        """Whether the p of each row of z is confounded with immigration."""
        if self.immigration is None:
            return np.zeros(len(z), dtype=bool)
        return ~self.immigration.optimum.determines(z @ self.immigration.jacobian)

    @cached_property
    def status(self) -> Array:
        status = self.logistic.status.astype(np.int8)
        status[self.rows.design.unseen | self._confounded(self.logistic.z)] = Status.UNKNOWN
        return status

    @property
    def logit(self) -> Array:
        """logit p = x'b."""
        return self.logistic.z @ self.logistic.coef

    @cached_property
    def logit_variance(self) -> Array:
        """x'Vx."""
        return quadratic(self.logistic.z, self.logistic.cov)

    @cached_property
    def odds(self) -> Array:
        """(1 - p) / p; with bias reduction exp(-x'b - x'Vx / 2), which is nearly unbiased."""
        logit = self.logit + self.logit_variance / 2 if self.firth else self.logit
        return odds_of_missing(logit, self.status)

    @cached_property
    def q(self) -> Array:
        """The chance that a row is a capture: p, lowered by any losses."""
        q = probability(self.logit + self.rows.offset, self.logistic.status)
        q[self.rows.trials == 0] = 0
        return q
