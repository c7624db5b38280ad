"""The fit as statsmodels results. This is imported on demand, since statsmodels loads slowly."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import wraps
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlog1py, xlogy
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper

from agecr.arrays import Array, group_rows
from agecr.errors import listing, warn
from agecr.estimates.status import Status
from agecr.formula.export import design_info, formula_text, patsy_engine, variables_on
from agecr.limits import MAX_ROWS, require_memory, require_within
from agecr.regression.glm import Binomials, firth_counts
from agecr.regression.solution import Regression


class UnpooledBinomial(Binomial):
    """Counts that stand for single rows, whose likelihood has no binomial coefficient.

    `extra` is the part of the model's log-likelihood that is not the rows'.
    """

    n: Array
    extra = 0.0

    def loglike_obs(self, endog: Array, mu: Array, var_weights: Any = 1.0, scale: Any = 1.0) -> Any:
        each = xlogy(self.n * endog, mu) + xlog1py(self.n * (1 - endog), -mu)
        return each * var_weights + self.extra / len(each)


def _with_patsy(method: Any) -> Any:
    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        with patsy_engine():
            return method(*arguments, **keywords)

    return call


class FormulaResults(GLMResults):
    """Results that read tables and hypotheses with patsy, whatever statsmodels is set to."""

    predict = _with_patsy(GLMResults.predict)
    get_prediction = _with_patsy(GLMResults.get_prediction)
    t_test = _with_patsy(GLMResults.t_test)
    t_test_pairwise = _with_patsy(GLMResults.t_test_pairwise)
    wald_test = _with_patsy(GLMResults.wald_test)
    wald_test_terms = _with_patsy(GLMResults.wald_test_terms)


class PooledResults(GLMResults):
    """Results whose BIC counts the unpooled rows."""

    unpooled_bic = np.nan

    def info_criteria(self, crit: str, scale: Any = None, dk_params: int = 0) -> Any:
        if crit.lower() == "bic" and not dk_params:
            return self.unpooled_bic
        return super().info_criteria(crit, scale, dk_params)


@contextmanager
def _quietly() -> Iterator[None]:
    """statsmodels warns of separation and of saturated models, which the fit has dealt with."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _counts(data: Binomials) -> Array:
    return np.column_stack([data.successes, data.trials - data.successes])


def pooled_glm(model: Regression, c_hat: float, bic: float) -> Any:
    """Give the fit as a GLM on the patterns that are not on the boundary."""
    rows, logistic, keep = model.rows, model.logistic, model.logistic.space.keep
    trials = np.bincount(rows.pattern, model.rows_present([])[0].trials)
    used = (trials > 0) & (logistic.status == Status.ESTIMATED)
    if not used.any():  # Every p is 0 or 1, and there is no finite maximum to hand over.
        used, keep = trials > 0, ~logistic.aliased
    values = [each[used] for each in (*rows.design.values.values(), rows.offset)]
    pattern, member = group_rows(values, used.sum())
    member = np.flatnonzero(used)[member]
    successes, trials = (np.bincount(pattern, each[used]) for each in (rows.successes, trials))
    data = Binomials(logistic.z[member], successes, trials, rows.offset[member])

    family = UnpooledBinomial()
    with _quietly():
        glm = GLM(_counts(data), rows.design.matrix()[member][:, keep], family, offset=data.offset)
        glm.exog_names[:] = compress(rows.design.columns, keep)
        glm.df_model, glm.df_resid = model.k - 1, len(member) - keep.sum()
        if not logistic.space.rank:
            return glm.fit(scale=c_hat)
        # statsmodels goes on from the estimate, and whether it has converged is its own verdict.
        working = firth_counts(data, logistic.cov, logistic.coef) if model.firth else data
        own = GLM(_counts(working), working.z, Binomial(), offset=working.offset).fit(
            logistic.coef, tol=1e-8 + 1e-13 * trials.sum()
        )
        basis = logistic.space.basis[keep]
        result = PooledResults(glm, basis @ own.params, basis @ logistic.cov @ basis.T, c_hat)
        if model.immigration is not None:
            family.extra = logistic.llf - family.loglike(glm.endog, own.mu)
    glm.scale, glm.scaletype, glm.mu, result.unpooled_bic = c_hat, c_hat, own.mu, bic
    for name in ("converged", "method", "fit_history", "mle_settings"):
        setattr(result, name, getattr(own, name))
    return GLMResultsWrapper(result)


def formula_glm(model: Regression, c_hat: float) -> Any:
    """Let statsmodels fit the formula to the unpooled rows."""
    rows, records, design = model.rows, model.rows.records, model.rows.design
    require_within(rows.n_rows, MAX_ROWS, "rows")
    require_memory(rows.n_rows * (400 + 80 * model.k), f"statsmodels to fit {rows.n_rows:,} rows")
    animal, occasion = rows.known.rows(records)
    repeats = records.count[animal] * (rows.trials[rows.pattern_of(animal, occasion)] > 0)
    animal, occasion = animal.repeat(repeats), occasion.repeat(repeats)
    pattern = rows.pattern_of(animal, occasion)

    variables, keep = variables_on(design, pattern), ~model.logistic.aliased
    who = {"id": records.ids[animal], "occasion": records.labels[occasion]}
    frame = pd.DataFrame(who | variables | {"captured": records.caught[animal, occasion] * 1})
    options = {} if rows.losses is None else {"offset": rows.offset[pattern]}
    if model.immigration is not None:
        options["var_weights"] = model.immigration.weights(animal, occasion)
    x = pd.DataFrame(
        design.matrix()[:, keep][pattern], columns=list(compress(design.columns, keep))
    )
    glm = GLM(frame["captured"].astype(float), x, Binomial(), **options)
    glm.formula, glm.data.frame = formula_text(design), frame
    glm.data.design_info = glm.data.model_spec = design_info(design, keep)
    regular = model.logistic.space.keep.all()
    with _quietly():
        result = glm.fit(tol=1e-8 + 1e-13 * len(frame), wls_method="qr" if regular else "lstsq")
    fitted, result = (
        result,
        FormulaResults(
            glm, np.asarray(result.params), np.asarray(result.normalized_cov_params), 1.0
        ),
    )
    for name in ("converged", "method", "fit_history", "mle_settings"):
        setattr(result, name, getattr(fitted, name))
    result = GLMResultsWrapper(result)

    left_out = {
        f"c_hat={c_hat:.3g}": c_hat != 1,
        "bias reduction": model.firth,
        "the doubt that immigration adds to the standard errors, and its part of the likelihood": (
            model.immigration is not None
        ),
        "that some coefficients are aliased or on a boundary, and cannot be estimated": not regular,
    }
    if any(left_out.values()):
        warn(f"The statsmodels result leaves out {listing(compress(left_out, left_out.values()))}.")
    elif not np.isclose(
        result.aic, 2 * (model.k - model.logistic.llf), rtol=1e-7
    ) or not np.allclose(
        np.sort(result.bse), np.sort(np.sqrt(np.diag(model.coefficients().cov))), rtol=1e-3
    ):
        warn("statsmodels does not reproduce this fit to full precision. Centre the covariates.")
    return result
