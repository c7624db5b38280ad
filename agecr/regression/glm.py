"""Step 2: logistic regression on the pooled rows, fitted by statsmodels.

The search and the covariance are worked in standardised coordinates z = xT, with coefficients c,
so that no digit depends on a covariate's origin or units. What is shown is b = Tc.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit

from agecr.arrays import CHUNK, Array, chunks, quadratic
from agecr.errors import ModelError
from agecr.estimates.profile import Profile
from agecr.linear import RowSpace, standardising
from agecr.regression.separation import classify_separated_rows, find_separated_rows

if TYPE_CHECKING:
    from agecr.regression.binomial import Maximum, PooledGLM

# A row whose fitted logit is beyond this is tested for separation.
_SUSPECT_LOGIT = 8
_THINNING = 50
_MOST_FIRTH_ROUNDS = 2000


class Binomials(NamedTuple):
    """`successes` in `trials`, where logit q = z'c + `offset`. z has shape (rows, coefficients)."""

    z: Array
    successes: Array
    trials: Array
    offset: Array

    def take(self, rows: slice | Array) -> Binomials:
        return Binomials(*(each[rows] for each in self))

    def glm(self, penalty: float = 0.0) -> PooledGLM:
        from agecr.regression.binomial import PooledGLM

        return PooledGLM(*self, penalty)

    def information(self, coef: Array) -> Array:
        """sum z z' q (1 - q) over the unpooled rows."""
        return (self.z.T * self.variance(coef)) @ self.z

    def variance(self, coef: Array) -> Array:
        """The binomial variance of each row's successes, trials q (1 - q)."""
        logit = self.z @ coef + self.offset
        return self.trials * expit(logit) * expit(-logit)


@dataclass(frozen=True)
class Logistic:
    """A fitted logistic regression.

    Attributes
    ----------
    z, coef, cov
        The standardised design, of shape (rows, coefficients), with c and its covariance. The
        effects of any random terms follow c.
    llf
        The log-likelihood of the unpooled rows.
    aliased
        Whether each column of x depends on earlier ones.
    space
        The space spanned by the rows that are not on the boundary. Its basis is T.
    separated
        The rows of x that are on the boundary, times +1 where p is 1 and -1 where it is 0.
    status, weight
        Each row's `Status`, and its number of trials if it is not on the boundary.
    iterations
        The steps that the search took.
    """

    z: Array
    coef: Array
    cov: Array
    llf: float
    aliased: Array
    space: RowSpace
    separated: Array
    status: Array
    weight: Array
    iterations: int

    @property
    def rank(self) -> int:
        return int((~self.aliased).sum())

    @property
    def beta(self) -> Array:
        """b = Tc, which is zero for columns that could not be fitted."""
        return self.space.basis @ self.coef[: self.space.rank]

    @property
    def identified(self) -> Array:
        """Which of `beta` are finite and unique, once the aliased columns are set aside."""
        runaway = self.space.null[:, ~self.aliased[~self.space.keep]]
        finite = (np.abs(runaway) < 1e-7).all(axis=1)
        return ~self.aliased & finite

    def coefficients_for(self, logit: Array) -> Array:
        """Solve zc = `logit` on the fitted rows, for a vector or for each column of a matrix."""
        return np.asarray((self.z.T * self.weight) @ logit / (self.weight.sum() or 1))


def fit_logistic(
    x: Array, successes: Array, trials: Array, offset: Array, *, firth: bool = False
) -> Logistic:
    """Fit logit q = x'b + offset to binomial counts, by maximum or Firth's penalised likelihood."""
    space = standardising(x, trials)
    aliased, separated = ~space.keep, x[:0].copy()
    if space.rank == 0:
        raise ModelError("Every term of the formula is zero on the rows. Keep the intercept.")
    data = Binomials(_standardised(x, space), successes, trials, offset)
    top = _firth(data) if firth else _maximum_likelihood(data)

    if not firth and (sign := _suspects(data, top)).any():
        fitted = trials > 0
        on_boundary = np.zeros(len(x), dtype=bool)
        on_boundary[fitted] = find_separated_rows(x[fitted], sign[fitted])
        if on_boundary.any():
            # Rows on the boundary have a likelihood of 1. The others are fitted without them.
            separated = x[on_boundary] * sign[on_boundary, None]
            successes, trials = successes * ~on_boundary, trials * ~on_boundary
            space = standardising(x, trials)
            data = Binomials(_standardised(x, space), successes, trials, offset)
            top = _maximum_likelihood(data)
    if not top.converged:
        raise ModelError("The regression did not converge. Drop terms, or look for outliers.")
    cov, status = np.linalg.inv(top.information), classify_separated_rows(space, separated, x)
    return Logistic(
        data.z, top.coef, cov, top.llf, aliased, space, separated, status, trials, top.iterations
    )


def profile_logistic(
    x: Array, successes: Array, trials: Array, offset: Array, column: int, *, firth: bool
) -> Profile | None:
    """The profile likelihood of one column's coefficient, or None if the column is aliased."""
    space = standardising(x, trials)
    if not space.keep[column]:
        return None
    data, row = Binomials(_standardised(x, space), successes, trials, offset), space.basis[column]

    def objective(top: Maximum) -> float:
        return top.llf + (np.linalg.slogdet(top.information)[1] / 2 if firth else 0)

    def fall(value: float) -> float:
        held = Constraint.of(row, value)
        if firth:
            return objective(best) - objective(_firth(data, held))
        return best.llf - _maximum_likelihood(held.applied_to(data)).llf

    best = _firth(data) if firth else _maximum_likelihood(data)
    return Profile(row @ best.coef, float(np.linalg.norm(row)), fall)


class Constraint(NamedTuple):
    """The coefficients c = `origin` + `free` d, where d is unconstrained."""

    origin: Array
    free: Array

    @classmethod
    def of(cls, row: Array, value: float) -> Constraint:
        """Hold row'c at a value."""
        return cls(row * value / (row @ row), np.linalg.svd(row[None])[2][1:].T)

    def applied_to(self, data: Binomials) -> Binomials:
        """The regression for d, in which the part that is held has become an offset."""
        return data._replace(z=data.z @ self.free, offset=data.offset + data.z @ self.origin)


def _standardised(x: Array, space: RowSpace) -> Array:
    """z = xT, stored column by column, since the sums over it are then quickest."""
    z = np.empty((len(x), space.rank), order="F")
    for rows in chunks(len(x)):
        np.matmul(space.basis.T, x[rows].T, out=z[rows].T)
    return z


def _maximum_likelihood(data: Binomials) -> Maximum:
    """Fit the GLM. A long table starts from the fit to a sample of it, and others from c = 0."""
    start = np.zeros(data.z.shape[1])
    if len(data.z) > CHUNK:
        sample = Binomials(*map(np.asfortranarray, data.take(slice(None, None, _THINNING))))
        rough = _maximum_likelihood(sample)
        if rough.converged and np.linalg.norm(rough.coef) < _SUSPECT_LOGIT:
            start = rough.coef
    return data.glm().maximise(start)


def _firth(data: Binomials, held: Constraint | None = None) -> Maximum:
    """Maximise Firth's penalised likelihood, log L + log det(information) / 2.

    Each round fits a GLM in which every row gains l/2 captures and l/2 misses, where l is its
    leverage at the last estimate. No round can lower the penalised likelihood. The `llf` and
    `information` of the result are those of the real counts, without the penalty.
    """
    size = data.z.shape[1]
    held = held or Constraint(np.zeros(size), np.eye(size))
    reduced, free_coef = held.applied_to(data), np.zeros(held.free.shape[1])
    coef, fitted = held.origin, data.trials > 0
    for _ in range(_MOST_FIRTH_ROUNDS):
        cov = np.linalg.pinv(data.information(coef), hermitian=True)
        leverage = data.variance(coef) * quadratic(data.z, cov)
        augmented = reduced._replace(
            successes=data.successes + leverage / 2, trials=data.trials + leverage
        )
        top = augmented.glm().maximise(free_coef)
        moved = np.abs(reduced.z @ (top.coef - free_coef))[fitted].max()
        free_coef, coef = top.coef, held.origin + held.free @ top.coef
        if moved < 1e-8 or not top.converged:
            break
    return top._replace(
        coef=coef,
        llf=data.glm().loglike(coef),
        information=data.information(coef),
        converged=top.converged and moved < 1e-8,
    )


def _suspects(data: Binomials, top: Maximum) -> Array:
    """Mark with +1 the rows of all captures whose q may be running to 1, and likewise -1 for 0."""
    sign = np.zeros(len(data.z), dtype=np.int8)
    for rows in chunks(len(sign)):
        z, successes, trials, offset = data.take(rows)
        high = low = np.ones(len(z), dtype=bool)
        if top.converged:
            logit = z @ top.coef + offset
            high, low = logit > _SUSPECT_LOGIT, logit < -_SUSPECT_LOGIT
        if high.any() or low.any():
            sign[rows] += high & (successes == trials)
            sign[rows] -= low & (successes == 0)
    return sign
