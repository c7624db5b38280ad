"""Step 2: logistic regression on the pooled rows.

The search and the covariance are worked in standardised coordinates z = xT, with coefficients c,
so that no digit depends on a covariate's origin or units. What is shown is b = Tc.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from agecr.arrays import CHUNK, Array, chunks, quadratic
from agecr.errors import ModelError
from agecr.estimates.profile import Profile
from agecr.linear import RowSpace, standardising
from agecr.regression.separation import limit, separated

_SUSPECT_LOGIT = 8
_THINNING = 50


class Binomials(NamedTuple):
    """`successes` in `trials`, where logit q = z'c + `offset`."""

    z: Array
    successes: Array
    trials: Array
    offset: Array

    def take(self, rows: slice) -> Binomials:
        return Binomials(*(each[rows] for each in self))


class Point(NamedTuple):
    """The log-likelihood of the unpooled rows at `coef`, with its score and information."""

    coef: Array
    llf: float
    score: Array
    information: Array


@dataclass(frozen=True)
class Logistic:
    """A fitted regression, with `coef` and `cov` for the columns of `z`.

    `space` is spanned by the rows that are not on the boundary, and its basis is T. `edges` are the
    rows that are on it, times their sign. `status` is that of each row, and
    `weight` its number of trials, if it is not on the boundary.
    """

    z: Array
    coef: Array
    cov: Array
    llf: float
    aliased: Array
    space: RowSpace
    edges: Array
    status: Array
    weight: Array

    @property
    def rank(self) -> int:
        return int((~self.aliased).sum())

    @property
    def beta(self) -> Array:
        """b = Tc, which is zero for columns that could not be fitted."""
        return self.space.basis @ self.coef

    @property
    def identified(self) -> Array:
        """Which of `beta` are finite and unique, once the aliased columns are set aside."""
        runaway = self.space.null[:, ~self.aliased[~self.space.keep]]
        finite = (np.abs(runaway) < 1e-7).all(axis=1)
        return ~self.aliased & finite

    def coefficients_for(self, logit: Array) -> Array:
        """Give the c for which zc is `logit` on the fitted rows, or each of its columns."""
        return np.asarray((self.z.T * self.weight) @ logit / (self.weight.sum() or 1))


def fit_logistic(
    x: Array, successes: Array, trials: Array, offset: Array, *, firth: bool = False
) -> Logistic:
    """Fit logit q = x'b + offset to binomial counts, by maximum or Firth's penalised likelihood."""
    space = standardising(x, trials)
    aliased, edges = ~space.keep, x[:0].copy()
    if space.rank == 0:
        raise ModelError("Every term of the formula is zero on the rows. Keep the intercept.")
    data = Binomials(_standardised(x, space), successes, trials, offset)
    point, converged = _irls(data, _start(data), firth=firth)

    if not firth and (sign := _suspects(data, point, converged)).any():
        fitted = trials > 0
        edge = np.zeros(len(x), dtype=bool)
        edge[fitted] = separated(x[fitted], sign[fitted])
        if edge.any():
            # Rows on the boundary have a likelihood of 1. The others are fitted without them.
            edges, successes, trials = x[edge] * sign[edge, None], successes * ~edge, trials * ~edge
            space = standardising(x, trials)
            data = Binomials(_standardised(x, space), successes, trials, offset)
            point, converged = _irls(data, _start(data))
    if not converged:
        raise ModelError("The regression did not converge. Drop terms, or look for outliers.")
    if firth:
        point = _evaluate(data, point.coef)
    cov, status = np.linalg.inv(point.information), limit(space, edges, x)
    return Logistic(data.z, point.coef, cov, point.llf, aliased, space, edges, status, trials)


def profile_logistic(
    x: Array, successes: Array, trials: Array, offset: Array, column: int, *, firth: bool
) -> Profile | None:
    """Give the profile likelihood of a column's coefficient, unless it is aliased."""
    space = standardising(x, trials)
    if not space.keep[column]:
        return None
    data, row = Binomials(_standardised(x, space), successes, trials, offset), space.basis[column]
    top, others = _irls(data, 0 * row, firth=firth)[0], np.linalg.svd(row[None])[2][1:].T

    def fall(value: float) -> float:
        return top.llf - _irls(data, row * value / (row @ row), firth=firth, along=others)[0].llf

    return Profile(row @ top.coef, float(np.linalg.norm(row)), fall)


def _standardised(x: Array, space: RowSpace) -> Array:
    """Give z = xT, stored column by column, as the sums over it are quickest."""
    z = np.empty((len(x), space.rank), order="F")
    for rows in chunks(len(x)):
        np.matmul(space.basis.T, x[rows].T, out=z[rows].T)
    return z


def _evaluate(data: Binomials, coef: Array) -> Point:
    """Give sum y log q + (1 - y) log(1 - q), U = sum z (y - q), and sum z z' q (1 - q)."""
    llf, score, information = 0.0, np.zeros(len(coef)), np.zeros((len(coef), len(coef)))
    for rows in chunks(len(data.z)):
        z, successes, trials, offset = data.take(rows)
        logit = z @ coef
        logit += offset
        odds = np.exp(np.minimum(logit, 500, out=logit))
        inverse_miss = 1 + odds
        expected = trials * odds / inverse_miss
        llf += float(successes @ logit - trials @ np.log(inverse_miss))
        score += (successes - expected) @ z
        information += (z.T * (expected / inverse_miss)) @ z
    return Point(coef, llf, score, information)


def _penalised(data: Binomials, coef: Array) -> Point:
    """Add half the log determinant of the information, whose score is that of `firth_counts`."""
    plain = _evaluate(data, coef)
    counts = firth_counts(data, np.linalg.pinv(plain.information, hermitian=True), coef)
    penalty = np.linalg.slogdet(plain.information)[1] / 2
    return _evaluate(counts, coef)._replace(llf=plain.llf + penalty)


def _irls(
    data: Binomials, start: Array, *, firth: bool = False, along: Array | None = None
) -> tuple[Point, bool]:
    """Climb by Newton's method, if need be only `along` some columns; tell whether it converged."""
    evaluate, total = _penalised if firth else _evaluate, data.trials.sum()
    point, along = evaluate(data, start), np.eye(len(start)) if along is None else along
    # The information is that of one step earlier: right to 8 digits, or to 6 for a long table.
    previous, enough = np.inf, total * (1e-13 if len(data.z) > CHUNK else 1e-17)
    for _ in range(2000 if firth else 100):
        try:
            step = along @ np.linalg.solve(along.T @ point.information @ along, point.score @ along)
        except np.linalg.LinAlgError:
            break
        gain = abs(float(point.score @ step))
        # Near a maximum the gain collapses. On the way to a boundary it only dwindles.
        if gain <= enough:
            return point._replace(coef=point.coef + step), True
        if firth:  # The penalty has no boundary, but can have a second peak for a long step to hit.
            step /= max(1, np.abs(data.z @ step)[data.trials > 0].max() / 3)
        elif previous / 10 < gain < 1e-9:
            return point, True
        floor = point.llf - 1e-10 * (total + abs(point.llf))
        for _ in range(60):
            if (attempt := evaluate(data, point.coef + step)).llf >= floor:
                break
            step /= 2
        else:
            break
        point, previous = attempt, gain
    return point, False


def _start(data: Binomials) -> Array:
    """Start a long table from the fit to a sample of it, and any other from q = 1/2."""
    if len(data.z) > CHUNK:
        sample = Binomials(*map(np.asfortranarray, data.take(slice(None, None, _THINNING))))
        point, converged = _irls(sample, _start(sample))
        if converged and np.linalg.norm(point.coef) < _SUSPECT_LOGIT:
            return point.coef
    return np.zeros(data.z.shape[1])


def _suspects(data: Binomials, point: Point, converged: bool) -> Array:
    """Give +1 for rows of all captures whose q may be running to 1, and -1 for all misses and 0."""
    sign = np.zeros(len(data.z), dtype=np.int8)
    least = _SUSPECT_LOGIT if converged else -np.inf
    for rows in chunks(len(sign)):
        z, successes, trials, offset = data.take(rows)
        logit = z @ point.coef + offset
        if np.abs(logit).max() > least:
            sign[rows] += (logit > least) & (successes == trials)
            sign[rows] -= (logit < -least) & (successes == 0)
    return sign


def firth_counts(data: Binomials, cov: Array, coef: Array) -> Binomials:
    """Add l/2 captures and l/2 misses to each row, where l = q (1 - q) z'Vz is its leverage."""
    q = expit(data.z @ coef + data.offset)
    leverage = data.trials * q * (1 - q) * quadratic(data.z, cov)
    return data._replace(successes=data.successes + leverage / 2, trials=data.trials + leverage)
