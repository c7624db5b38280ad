"""The regression with random terms: logit q = z'c + sum over terms of SD z_j'v_j + offset.

The v are standard normal, so a term's effects are u = SD v, and an SD of 0 needs no special case.
For given c and SDs, v is fitted as a penalised GLM. c and the SDs then maximise Laplace's
approximation to the marginal likelihood, as in lme4. See "Random terms" in docs/method.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from agecr.arrays import Array, quadratic
from agecr.errors import ModelError
from agecr.estimates.model import FittedEffects
from agecr.estimates.profile import Profile
from agecr.formula.random import RandomEffects
from agecr.linear import RowSpace
from agecr.regression.glm import Binomials, Constraint, Logistic

# These SDs, and the prior's scale, are of a term's part of the logit. See `units`.
_FIRST_SD, _LARGEST_SD = 0.5, 10
# An SD is taken to be 0 if that costs less log-likelihood than this.
_NEGLIGIBLE = 1e-7
# The half-Cauchy prior is nearly flat over the SDs that a logit can plausibly have.
_PRIOR_SCALE = 2.5
_SD_GRID = np.geomspace(1e-5, 1e3, 1000)


class Laplace(NamedTuple):
    """The marginal log-likelihood at the fixed coefficients `coef` and each term's `sd`.

    `v` is the mode of the standardised effects there. `gradient` is by `coef` and then by `sd`.
    """

    coef: Array
    sd: Array
    v: Array
    llf: float
    gradient: Array


@dataclass(frozen=True)
class MarginalLikelihood:
    """The likelihood of binomial `data` whose logits also have some random `terms`."""

    data: Binomials
    terms: Sequence[RandomEffects]

    @cached_property
    def z(self) -> Array:
        """The columns of all the terms, of shape (rows, effects)."""
        return np.hstack([term.z for term in self.terms])

    @cached_property
    def term_of(self) -> Array:
        """The term to which each column of `z` belongs."""
        return np.repeat(np.arange(len(self.terms)), [len(term.levels) for term in self.terms])

    @cached_property
    def estimated(self) -> Array:
        """Whether each term's SD is to be estimated."""
        return np.array([term.sd is None for term in self.terms])

    @cached_property
    def units(self) -> Array:
        """For each term, the SD at which its part of the logit has a mean square of 1.

        The mean is over the rows to which it applies, so the unit is 1 for a factor or a slope.
        """
        units = np.ones(len(self.terms))
        for j, term in enumerate(self.terms):
            squares = (term.z**2).sum(axis=1)
            if total := self.data.trials @ squares:
                units[j] = np.sqrt(self.data.trials @ (squares > 0) / total)
        return units

    def at(self, coef: Array, sd: Array, start: Array) -> Laplace:
        """Evaluate log L(c, v) - |v|^2 / 2 - log det(H) / 2 at the mode v, sought from `start`.

        H = I + A'WA, where A is `z` times the SDs and W holds the binomial variances. The gradient
        allows for the way in which the mode, and with it W, moves with c and the SDs.
        """
        data, a = self.data, self.z * sd[self.term_of]
        given_fixed = data._replace(z=a, offset=data.offset + data.z @ coef)
        mode = given_fixed.glm(penalty=1.0).maximise(start)
        if not mode.converged:
            raise ModelError("The random effects did not converge. Drop terms, or fix their sd=.")
        v, inverse = mode.coef, np.linalg.inv(mode.information)
        llf = mode.llf - np.linalg.slogdet(mode.information)[1] / 2

        q, weight = expit(given_fixed.offset + a @ v), given_fixed.variance(v)
        residual = data.successes - data.trials * q
        # The derivative of -log det(H) / 2 by each row's logit, and what that asks of the mode.
        of_determinant = -quadratic(a, inverse) * weight * (1 - 2 * q) / 2
        pull = inverse @ (of_determinant @ a)
        by_logit = residual + of_determinant - weight * (a @ pull)
        by_column = v * (by_logit @ self.z) + pull * (residual @ self.z)
        by_column -= np.einsum("ij,ji->i", inverse, (a.T * weight) @ self.z)
        by_sd = np.bincount(self.term_of, by_column, len(sd))
        return Laplace(coef, sd, v, llf, np.append(by_logit @ data.z, by_sd))

    def maximise(self, coef: Array) -> Laplace:
        """Find the maximum, from the fixed coefficients `coef`.

        The likelihood is even in each SD, so the search needs no bounds. It can have a second peak
        at an SD of 0, and each SD is therefore tried there too.
        """
        free = self.estimated.copy()
        sd = np.where(free, _FIRST_SD * self.units, [term.sd or 0.0 for term in self.terms])
        best = self._climb(self.at(coef, sd, np.zeros(self.z.shape[1])), free)
        for term in sorted(np.flatnonzero(free), key=lambda term: best.sd[term]):
            others = np.arange(len(sd)) != term
            without = self._climb(self.at(best.coef, best.sd * others, best.v), free & others)
            if without.llf > best.llf - _NEGLIGIBLE:
                best, free = without, free & others
        return best

    def _climb(self, start: Laplace, free: Array) -> Laplace:
        """Maximise over the fixed coefficients and the `free` SDs, by BFGS."""
        from scipy.optimize import minimize

        size, last = len(start.coef), start
        moving = np.append(np.ones(size, dtype=bool), free)
        if not moving.any():
            return start
        # The search is in coordinates in which the coefficients have variances near 1.
        steps = np.diag(np.append(np.ones(size), self.units[free] * _FIRST_SD / 4))
        steps[:size, :size] = np.linalg.cholesky(self.covariance(start)[:size, :size])

        def loss(position: Array) -> tuple[float, Array]:
            nonlocal last
            point = np.append(start.coef, start.sd)
            point[moving] += steps @ position
            last = self.at(point[:size], point[size:], last.v)
            return -last.llf, -last.gradient[moving] @ steps

        found = minimize(loss, np.zeros(moving.sum()), jac=True, options={"gtol": 1e-7})
        slope = loss(found.x)[1]
        unbounded = free & (np.abs(last.sd) > _LARGEST_SD * self.units)
        if unbounded.any():
            label = self.terms[int(unbounded.argmax())].label
            raise ModelError(
                f"The SD of {label} has no useful bound, because its levels have "
                "all captures or all misses among the rows known alive. Remove the term, or fix "
                "its sd=."
            )
        # Rounding in a large log-likelihood can stop the search before its own tolerance is met.
        if slope @ found.hess_inv @ slope > 1e-6 + 1e-13 * abs(last.llf):
            raise ModelError("The SDs did not converge. Drop random terms, or fix their sd=.")
        sign = np.where(last.sd < 0, -1, 1)
        return self.at(last.coef, last.sd * sign, last.v * sign[self.term_of])

    def joint(self, sd: Array) -> Binomials:
        """The regression whose coefficients are c and then v."""
        return self.data._replace(z=np.hstack([self.data.z, self.z * sd[self.term_of]]))

    def covariance(self, point: Laplace) -> Array:
        """The covariance of the errors in (c, v): the inverse of the penalised information."""
        information = self.joint(point.sd).information(np.append(point.coef, point.v))
        penalty = np.append(np.zeros(len(point.coef)), np.ones(len(point.v)))
        return np.linalg.inv(information + np.diag(penalty))

    def curvature(self, point: Laplace) -> Array:
        """Minus the Hessian by c and the SDs that are estimated above 0, from the gradient."""
        size = len(point.coef)
        moving = np.append(np.ones(size, dtype=bool), self.estimated & (point.sd > 0))
        widths = 1e-3 * np.append(np.sqrt(np.diag(self.covariance(point))[:size]), point.sd)
        centre, rows = np.append(point.coef, point.sd), []
        for step in np.diag(widths)[moving]:
            low, high = (
                self.at(x[:size], x[size:], point.v) for x in (centre - step, centre + step)
            )
            rows.append((low.gradient - high.gradient)[moving] / (2 * step.sum()))
        hessian = np.reshape(rows, (moving.sum(), moving.sum()))
        return (hessian + hessian.T) / 2


@dataclass(frozen=True)
class Mixed:
    """A fitted regression with random terms: its `likelihood`, and the `peak` of that."""

    likelihood: MarginalLikelihood
    peak: Laplace

    @classmethod
    def of(
        cls, plain: Logistic, successes: Array, offset: Array, terms: Sequence[RandomEffects]
    ) -> Mixed:
        """Add random terms to the `plain` fit of the fixed ones.

        The penalty keeps the effects finite, so the rows on a boundary are those of the plain fit.
        """
        data = Binomials(plain.z, successes * (plain.weight > 0), plain.weight, offset)
        for term in terms:
            if term.sd is None:
                _require_estimable(term, data)
        likelihood = MarginalLikelihood(data, terms)
        return cls(likelihood, likelihood.maximise(plain.coef))

    def extend(self, plain: Logistic) -> Logistic:
        """Restate the plain fit with coefficients (c, u), from which N follows as from c."""
        return replace(plain, z=self._data.z, coef=self._coef, cov=self.cov, llf=self.peak.llf)

    @cached_property
    def _data(self) -> Binomials:
        """The regression whose coefficients are c and then u."""
        return self.likelihood.joint(np.ones(len(self.peak.sd)))

    @cached_property
    def _scale(self) -> Array:
        """The factors that turn (c, v) into (c, u)."""
        return np.append(np.ones(len(self.peak.coef)), self.peak.sd[self.likelihood.term_of])

    @cached_property
    def _coef(self) -> Array:
        return self._scale * np.append(self.peak.coef, self.peak.v)

    @cached_property
    def _information(self) -> Array:
        """The information on (c, u) that is in the data, without the penalty."""
        return self._data.information(self._coef)

    @cached_property
    def _score(self) -> Array:
        """The gradient of log L(c, u), without the penalty."""
        return self._data.glm().score(self._coef)

    @cached_property
    def cov(self) -> Array:
        """V, the covariance of the errors in (c, u) if the SDs are as estimated."""
        return self.likelihood.covariance(self.peak) * np.outer(self._scale, self._scale)

    @cached_property
    def fixed_cov(self) -> Array:
        """The covariance of c from the curvature of the marginal likelihood, as lme4 gives it."""
        size, curvature = len(self.peak.coef), self.likelihood.curvature(self.peak)
        if (np.diag(curvature) > 0).all():
            scale = np.sqrt(np.diag(curvature))
            if np.linalg.eigvalsh(curvature / np.outer(scale, scale)).min(initial=1) > 1e-4:
                return np.linalg.inv(curvature)[:size, :size]
        # The likelihood is flat in some direction, as where two terms are alike. The SDs are held.
        return self.cov[:size, :size]

    @cached_property
    def step_to_penalised_peak(self) -> Array:
        """The small change in (c, u) that leads from the marginal peak to the penalised one."""
        size = len(self.peak.coef)
        return self.cov[:, :size] @ self._score[:size]

    @cached_property
    def cautious_sd(self) -> Array:
        """The SD of each term that intervals allow for.

        The estimate from a few levels is too low on average, and is often 0. For a term whose SD
        is estimated, the median of its posterior distribution is taken if that is higher.
        """
        sd = self.peak.sd.copy()
        for term in np.flatnonzero(self.likelihood.estimated):
            sd[term] = max(sd[term], self._posterior_median(int(term)))
        return sd

    def _posterior_median(self, term: int) -> float:
        """The median of one SD under a half-Cauchy prior, with the other SDs as estimated.

        log L is taken as quadratic in (c, u), and all else is integrated out. That leaves the
        term's effects with an information whose eigenvalues are k, and a score r at u = 0 along
        its eigenvectors. The SD s then has the log-likelihood
        sum [r^2 s^2 / (1 + k s^2) - log(1 + k s^2)] / 2.
        """
        size = len(self.peak.coef)
        own = np.append(np.zeros(size, dtype=bool), self.likelihood.term_of == term)
        information, scale = self._information, self._scale[~own]
        score = self._score + information @ self._coef
        penalty = np.diag(np.arange(len(scale)) >= size)
        others = information[np.ix_(~own, ~own)] * np.outer(scale, scale) + penalty
        between = information[np.ix_(own, ~own)] * scale
        regression = np.linalg.solve(others, between.T).T
        k, axes = np.linalg.eigh(information[np.ix_(own, own)] - regression @ between.T)
        r = (score[own] - regression @ (score[~own] * scale)) @ axes

        informed = k > 1e-9 * k.max()
        grid = _SD_GRID * self.likelihood.units[term]
        k, r, variance = k[informed], r[informed], grid[:, None] ** 2
        log_likelihood = (r**2 * variance / (1 + k * variance) - np.log1p(k * variance)).sum(1) / 2
        # The grid is even in log s, so each point stands for a width that is proportional to s.
        prior = _SD_GRID / (1 + (_SD_GRID / _PRIOR_SCALE) ** 2)
        mass = np.exp(log_likelihood - log_likelihood.max()) * prior
        return float(np.interp(0.5, (np.cumsum(mass) - mass / 2) / mass.sum(), grid))

    @cached_property
    def extra_cov(self) -> Array:
        """What the errors in (c, u) gain beyond V, if the effects really have the `cautious_sd`.

        Shrinkage makes an error of -Bu, where B = I - V J and J is the information in the data.
        """
        size, term_of = len(self.peak.coef), self.likelihood.term_of
        shrinkage = (np.eye(len(self.cov)) - self.cov @ self._information)[:, size:]
        return (shrinkage * (self.cautious_sd**2 - self.peak.sd**2)[term_of]) @ shrinkage.T

    @cached_property
    def without_data(self) -> Array:
        """Which of (c, u) are effects that no row bears on."""
        fitted = self.likelihood.data.trials > 0
        no_rows = ~self.likelihood.z[fitted].any(axis=0)
        return np.append(np.zeros(len(self.peak.coef), dtype=bool), no_rows)

    def effects(self) -> list[FittedEffects]:
        """Each term's effects u, with the variances of their errors."""
        size, found = len(self.peak.coef), []
        effect, variance = self._coef[size:] + 0.0, np.diag(self.cov)[size:]
        for j, (term, sd) in enumerate(zip(self.likelihood.terms, self.peak.sd, strict=True)):
            own = self.likelihood.term_of == j
            found.append(FittedEffects(term.label, term.levels, effect[own], variance[own], sd))
        return found

    def profile(self, row: Array) -> Profile:
        """The profile of row'c, with the other coefficients and the SDs fitted again."""

        def fall(value: float) -> float:
            held = Constraint.of(row, value)
            reduced = replace(self.likelihood, data=held.applied_to(self.likelihood.data))
            try:
                return self.peak.llf - reduced.maximise(self.peak.coef @ held.free).llf
            except ModelError as error:
                raise ModelError(
                    "The profile cannot be followed, since the SDs cannot be estimated far from "
                    "the peak. Use method='wald', or fix the sd= of the random terms."
                ) from error

        return Profile(float(row @ self.peak.coef), float(np.linalg.norm(row)), fall)


def _require_estimable(term: RandomEffects, data: Binomials) -> None:
    """Refuse a term that adds nothing to the fixed ones, since its SD would come out as 0."""
    space = RowSpace.of(np.hstack([data.z, term.z]), data.trials)
    if not space.keep[data.z.shape[1] :].any():
        raise ModelError(
            f"The SD of {term.label} cannot be estimated: on the rows known alive, the term does "
            "not vary, or the fixed terms already account for it. Remove it or the fixed term "
            f"that it repeats, or fix its SD, as in {term.label[:-1]}, sd=0.3)."
        )
