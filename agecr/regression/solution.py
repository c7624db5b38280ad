"""A fitted regression: its rows, its coefficients, and the probabilities that they give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from agecr.arrays import Array, quadratic
from agecr.errors import ModelError
from agecr.estimates.model import Coefficients
from agecr.estimates.profile import Profile
from agecr.estimates.status import Status, odds_of_missing, probability
from agecr.formula.design import NewRows
from agecr.formula.parse import Formula
from agecr.records.pooling import RowCounts
from agecr.regression.carcasses import extra_score_variance
from agecr.regression.corrections.immigration import Immigration
from agecr.regression.glm import Logistic, fit_logistic, profile_logistic
from agecr.regression.mixed import Mixed
from agecr.regression.rows import PooledRows
from agecr.regression.separation import classify_separated_rows


@dataclass(frozen=True)
class Regression:
    """A fitted model in arrays, each with an entry for every design row of the `rows`."""

    rows: PooledRows
    logistic: Logistic
    firth: bool = False
    immigration: Immigration | None = None
    mixed: Mixed | None = None

    @classmethod
    def of(cls, rows: PooledRows, *, firth: bool = False) -> Regression:
        x = rows.design.matrix()
        plain = fit_logistic(x, rows.successes, rows.trials, rows.offset, firth=firth)
        if not rows.design.random:
            return cls(rows, plain, firth)
        mixed = Mixed.of(plain, rows.successes, rows.offset, rows.design.random)
        return cls(rows, mixed.extend(plain), mixed=mixed)

    def unshrunk(self) -> Regression:
        """Fit the same model with a free coefficient in place of each random effect."""
        rows = self.rows
        x = rows.all_columns()[0]
        return Regression(rows, fit_logistic(x, rows.successes, rows.trials, rows.offset))

    def with_immigration(self, share: Formula | float, context: Any) -> Regression:
        if self.rows.carcasses is not None:
            raise ModelError(
                "fit() cannot combine carcasses= with immigration=, whose likelihood goes back in "
                "time from a live capture. Use open_population(recovery=), which takes both."
            )
        immigration = Immigration.of(self.rows, self.logistic, share, context)
        return Regression(self.rows, immigration.capture[0], immigration=immigration)

    def coefficients(self) -> Coefficients:
        """Go back from the standardised coordinates: b = Tc, and V = T Var(c) T'."""
        logistic, basis = self.logistic, self.logistic.space.basis
        names, mixed = self.rows.design.columns, self.mixed
        if mixed is not None:
            fixed = slice(len(mixed.fixed_cov))
            cov = basis @ (mixed.fixed_cov + self.dependence_cov[fixed, fixed]) @ basis.T
            effects = mixed.effects()
            return Coefficients(names, logistic.beta, cov, logistic.identified, effects)
        if self.immigration is None:
            cov = basis @ (logistic.cov + self.dependence_cov) @ basis.T
            return Coefficients(names, logistic.beta, cov, logistic.identified)
        joint = self.immigration.optimum.coefficients
        finite = np.pad(logistic.identified, (0, len(joint.names) - len(basis)), constant_values=1)
        return joint._replace(identified=joint.identified & finite)

    def profile(self, coefficient: int) -> Profile | None:
        rows = self.rows
        if self.mixed is not None:
            row = self.logistic.space.basis[coefficient]
            return self.mixed.profile(row) if self.logistic.identified[coefficient] else None
        if self.immigration is None:
            counts = rows.successes, rows.trials, rows.offset
            return profile_logistic(rows.design.matrix(), *counts, coefficient, firth=self.firth)
        held = np.flatnonzero(~self.logistic.identified)
        return None if coefficient in held else self.immigration.optimum.profile(coefficient)

    @property
    def k(self) -> int:
        if self.mixed is not None:
            return self.logistic.rank + int(self.mixed.likelihood.estimated.sum())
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

    def place(self, new: NewRows) -> tuple[Array, Array, Array]:
        """Bring other rows into the fit's coordinates.

        Returns
        -------
        Their z, the `Status` of their p, and the variance that new levels of random terms add to
        their logit.
        """
        space = self.logistic.space
        z, added = new.x @ space.basis, np.zeros(len(new.x))
        status = classify_separated_rows(space, self.logistic.separated, new.x)
        status[new.unseen | self._confounded(z)] = Status.UNKNOWN
        if self.mixed is not None:
            z = np.hstack([z, *(term.z for term in new.random)])
            added = self.mixed.cautious_sd**2 @ np.array([term.new_level for term in new.random])
        return z, status, added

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
    def dependence_cov(self) -> Array:
        """VCV, which V gains where the rows that carcasses prove are not independent trials."""
        rows, cov = self.rows, self.logistic.cov
        if rows.carcasses is None:
            return np.zeros_like(cov)
        extra = extra_score_variance(
            rows.records, rows.known, rows.cells, rows.design_row, self.logistic.z, self.q
        )
        return cov @ extra @ cov

    @property
    def prediction_cov(self) -> Array:
        """The V that predictions use, which allows for any doubt in the SDs of random terms."""
        cov = self.logistic.cov + self.dependence_cov
        return cov if self.mixed is None else cov + self.mixed.extra_cov

    @cached_property
    def logit_variance(self) -> Array:
        """x'Vx."""
        return quadratic(self.logistic.z, self.prediction_cov)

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
