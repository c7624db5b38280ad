"""statsmodels' GLM on pooled rows. It is imported on demand, since statsmodels loads slowly."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

from agecr.arrays import CHUNK, Array

# Newton's method stops when no coefficient's step moves any logit by more than this. The error that
# is left is about the square of it.
_LAST_STEP = 1e-5
# On the way to a boundary each step adds about 1 to a logit, and the ridge halts that near 30.
_MOST_STEPS, _RIDGE = 40, 1e-13


class Maximum(NamedTuple):
    """Where a search ended, with the log-likelihood and the information matrix there.

    It has `converged` if no more is to be gained, even if that is only so because some fitted
    probabilities have all but reached 0 or 1.
    """

    coef: Array
    llf: float
    information: Array
    converged: bool
    iterations: int


class PooledGLM(GLM):
    """The regression logit q = z'c + `offset`, on `successes` in `trials`, for z of full rank.

    A row of z may have no trials, and the counts need not be whole. With a `penalty` of 1 the
    coefficients are standard normal random effects: |c|^2 / 2 is taken from the log-likelihood.
    """

    def __init__(
        self, z: Array, successes: Array, trials: Array, offset: Array, penalty: float = 0.0
    ) -> None:
        self.penalty = penalty
        self._last: dict[str, tuple[bytes, Any]] = {}
        proportion = successes / np.where(trials > 0, trials, 1)
        super().__init__(
            proportion, z, Binomial(), offset=offset, var_weights=trials, hasconst=False
        )

    def initialize(self) -> None:
        """Count the degrees of freedom, without the decomposition by which GLM finds the rank."""
        self.wnobs, rank = self.exog.shape
        self.df_model, self.df_resid = rank - 1, self.wnobs - rank

    def loglike(self, params: Array, scale: Any = None) -> float:
        """sum y log q + (1 - y) log(1 - q) over the unpooled rows, with no binomial coefficient."""

        def of_rows() -> float:
            logit = self.exog @ params + self.offset
            log_of_miss = -np.maximum(logit, 0) - np.log1p(np.exp(-np.abs(logit)))
            return float(self.var_weights @ (self.endog * logit + log_of_miss))

        return self._once("loglike", params, of_rows) - self.penalty * (params @ params) / 2

    def score(self, params: Array, scale: Any = None) -> Array:
        score = self._once("score", params, lambda: GLM.score(self, params, scale=1.0))
        return score - self.penalty * params

    def hessian(self, params: Array, scale: Any = None, observed: Any = None) -> Array:
        """With the logit link, the observed information is the expected, which is quicker."""
        hessian = self._once("hessian", params, lambda: GLM.hessian(self, params, 1.0, False))
        return hessian - self.penalty * np.eye(len(params))

    def predict(self, params: Array) -> Array:
        """The fitted probability q of each row."""
        return self._once("predict", params, lambda: GLM.predict(self, params))

    def _once(self, name: str, params: Array, compute: Any) -> Any:
        """Keep the last value of each quantity, which statsmodels asks for several times."""
        key = params.tobytes()
        if name not in self._last or self._last[name][0] != key:
            self._last[name] = key, compute()
        return self._last[name][1]

    def maximise(self, start: Array) -> Maximum:
        """Fit by Newton's method. If that overshoots, first come nearer by a trust region."""
        with quietly():
            if not len(start):
                return Maximum(start, self.loglike(start), np.zeros((0, 0)), True, 0)
            found = self._newton(start)
            if not found.converged:
                with suppress(np.linalg.LinAlgError, ValueError):
                    nearer = self.fit(start, 500, method="minimize", min_method="trust-exact")
                    found = self._newton(nearer.params)
        return found

    def _newton(self, start: Array) -> Maximum:
        total, path = self.var_weights.sum(), [start]
        tolerance = _LAST_STEP / max(self.exog.max(), -self.exog.min(), 1)
        ridge = _RIDGE * total / len(self.endog)

        def after_step(coef: Array) -> None:
            """GLM.fit hands no tolerance on to Newton's method, so it is stopped from here."""
            path.append(coef)
            if np.abs(coef - path[-2]).max() < tolerance:
                raise StopIteration

        try:
            self.fit(start, _MOST_STEPS, method="newton", callback=after_step, ridge_factor=ridge)
        except StopIteration:
            # A long table keeps the information of one step earlier, which is right to 5 digits.
            information = -self.hessian(path[-2] if len(self.endog) > CHUNK else path[-1])
            return Maximum(path[-1], self.loglike(path[-1]), information, True, len(path) - 1)
        except np.linalg.LinAlgError:
            pass  # On a boundary the information can be singular, and the last step is the answer.
        coef = path[-1]
        score, information = self.score(coef), -self.hessian(coef)
        ridged = information + _RIDGE * total * np.eye(len(coef))
        gain = score @ np.linalg.solve(ridged, score) if np.isfinite(coef).all() else np.inf
        converged = bool(abs(gain) < 1e-9 + 1e-11 * total)
        return Maximum(coef, self.loglike(coef), information, converged, len(path) - 1)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence statsmodels' warnings of separation and convergence, which the caller deals with."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield
