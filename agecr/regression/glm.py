"""Step 2: logistic regression on the pooled rows."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from agecr.arrays import BLOCK, Array, quadratic
from agecr.errors import ModelError
from agecr.linear import RowSpace, triangular_factor
from agecr.regression.boundary import limit, separated

_SUSPECT_LOGIT = 8
_MANY_ROWS = 5_000


@dataclass(frozen=True)
class Logistic:
    """A fitted regression. `beta` and `cov` are zero for columns that could not be fitted.

    `llf` is that of the unpooled Bernoulli rows. `space` is spanned by the rows that are not on
    the boundary, and `edges` are those that are, times their sign.
    """

    beta: Array
    cov: Array
    llf: float
    aliased: Array
    space: RowSpace
    edges: Array
    glm: Any

    @property
    def rank(self) -> int:
        return int((~self.aliased).sum())

    @property
    def identified(self) -> Array:
        """Which coefficients are finite, once the aliased columns are set aside."""
        runaway = self.space.null[:, ~self.aliased[~self.space.keep]]
        return ~self.aliased & (np.abs(runaway) < 1e-7).all(axis=1)

    def status(self, x: Array) -> Array:
        return limit(self.space, self.edges, x)


def fit_logistic(
    x: Array, successes: Array, trials: Array, offset: Array, *, firth: bool = False
) -> Logistic:
    """Fit logit p = x'b + offset to binomial counts, by maximum or Firth's penalised likelihood."""
    x = np.asfortranarray(x)
    space = RowSpace.of(x)
    aliased, edges = ~space.keep, x[:0]
    if space.rank == 0:
        raise ModelError("Every term of the formula is zero on the rows. Keep the intercept.")
    columns = x[:, space.keep] if aliased.any() else x
    glm = (_firth if firth else _glm)(columns, successes, trials, offset)

    if not firth:
        pure = (successes == trials).astype(int) - (successes == 0)
        extreme = pure * (columns @ glm.params + offset) > _SUSPECT_LOGIT
        edge = separated(x, pure * extreme if glm.converged else pure)
        if edge.any():
            edges = x[edge] * pure[edge, None]
            x, successes, trials, offset = x[~edge], successes[~edge], trials[~edge], offset[~edge]
            space = RowSpace.of(x)
            columns = x[:, space.keep]
            glm = _glm(columns, successes, trials, offset) if space.rank else glm

    beta, cov = np.zeros(len(aliased)), np.zeros((len(aliased), len(aliased)))
    if space.rank:
        if not glm.converged:
            raise ModelError("The regression did not converge. Centre covariates, or drop terms.")
        beta[space.keep] = glm.params
    eta = x @ beta + offset
    cov[np.ix_(space.keep, space.keep)] = _covariance(columns, trials * expit(eta) * expit(-eta))
    return Logistic(beta, cov, _log_likelihood(eta, successes, trials), aliased, space, edges, glm)


def _log_likelihood(eta: Array, successes: Array, trials: Array) -> float:
    return float(successes @ eta - trials @ np.logaddexp(0, eta))


def _covariance(x: Array, weight: Array) -> Array:
    root = np.linalg.inv(triangular_factor(x * np.sqrt(weight)[:, None])[: x.shape[1]])
    return root @ root.T


def _glm(x: Array, successes: Array, trials: Array, offset: Array, start: Any = None) -> Any:
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    model = GLM(np.column_stack([successes, trials - successes]), x, Binomial(), offset=offset)
    # statsmodels warns of separation and of saturated models; both are handled here.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if start is None and len(x) >= _MANY_ROWS:
            with suppress(np.linalg.LinAlgError):
                if (start := _head_start(x, successes, trials, offset)) is not None:
                    result = model.fit(start, 1, "bfgs", cov_type="eim", skip_hessian=True)
                    result.converged = True
                    return result
        tolerance = 1e-9 + 1e-13 * trials.sum()
        try:
            return model.fit(start, tol=tolerance, wls_method="qr")
        except np.linalg.LinAlgError:  # Weights near zero can make QR's triangle singular.
            return model.fit(start, tol=tolerance)


def _head_start(x: Array, successes: Array, trials: Array, offset: Array) -> Array | None:
    """Take plain Newton steps, which spare a large table the factorisations of IRLS.

    Gives None unless they reach the maximum quickly, as they do not on a boundary.
    """
    beta = np.zeros(x.shape[1])
    for _ in range(10):
        score, information = np.zeros(len(beta)), np.zeros((len(beta), len(beta)))
        for rows in (slice(i, i + BLOCK) for i in range(0, len(x), BLOCK)):
            p = expit(x[rows] @ beta + offset[rows])
            score += (successes[rows] - trials[rows] * p) @ x[rows]
            information += (x[rows].T * (trials[rows] * p * (1 - p))) @ x[rows]
        step = np.linalg.solve(information, score)
        beta += step
        if 0 <= score @ step < 1e-6:
            return beta
    return None


def _firth(x: Array, successes: Array, trials: Array, offset: Array) -> Any:
    """Firth's method: add h/2 captures and h/2 misses to each row, h being its leverage."""

    def assess(beta: Array) -> tuple[float, Array, Array]:
        eta = x @ beta + offset
        weight = trials * np.maximum(expit(eta) * expit(-eta), 1e-12)
        cov = _covariance(x, weight)
        penalised = _log_likelihood(eta, successes, trials) - np.linalg.slogdet(cov)[1] / 2
        return penalised, expit(eta), weight * quadratic(x, cov)

    beta = np.zeros(x.shape[1])
    value, p, leverage = assess(beta)
    for _ in range(500):
        score = x.T @ (successes + leverage / 2 - (trials + leverage) * p)
        step = _covariance(x, (trials + leverage) * np.maximum(p * (1 - p), 1e-12)) @ score
        if score @ step < 1e-15 * max(1, 1e-6 * trials.sum()):
            return _glm(x, successes + leverage / 2, trials + leverage, offset, beta)
        step /= max(1, np.abs(x @ step).max() / 3)
        while (attempt := assess(beta + step))[0] < value - 1e-7 * (1 + abs(value)):
            step /= 2
        beta, (value, p, leverage) = beta + step, attempt
    raise ModelError("The bias-reduced fit did not converge. Centre covariates, or drop terms.")
