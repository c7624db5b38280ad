"""What every fitted model has: coefficients, information criteria, and a summary."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from agecr.arrays import Array
from agecr.display import Summarised, Summary
from agecr.errors import ModelError, require_choice, warn
from agecr.estimates.contract import Contract
from agecr.estimates.intervals import z_value
from agecr.estimates.profile import METHODS, Profile


def checked_c_hat(c_hat: Any) -> float:
    """Take c-hat from a number, or from the table that `goodness_of_fit` returns."""
    if isinstance(c_hat, pd.DataFrame) and "c_hat" in c_hat:
        c_hat = c_hat["c_hat"].iloc[-1]
    if not isinstance(c_hat, Real) or not 0 < float(c_hat) < np.inf:
        raise ModelError(f"c_hat={c_hat!r} must be a positive number; 1 means no overdispersion.")
    if c_hat < 1:
        warn(f"c_hat={float(c_hat):.3g} would narrow the intervals, so 1 is used instead.")
    return max(float(c_hat), 1.0)


def criteria(llf: float, k: int, nobs: int) -> dict[str, float]:
    """AIC, AICc and BIC; with llf divided by c-hat, their quasi-likelihood forms."""
    aic = -2 * llf + 2 * k
    small_sample = 2 * k * (k + 1) / (nobs - k - 1) if nobs > k + 1 else np.inf
    return {"aic": aic, "aicc": aic + small_sample, "bic": float(-2 * llf + k * np.log(nobs))}


class FittedEffects(NamedTuple):
    """One random term of a fitted model.

    `effect` is the conditional mode of each of the `levels`, on the link scale, and `variance` is
    that of its error, without c-hat. `sd` is the standard deviation that the effects share.
    """

    term: str
    levels: Sequence[Any]
    effect: Array
    variance: Array
    sd: float


class Coefficients(NamedTuple):
    """Named fixed coefficients, their covariance without c-hat, and which the data identify.

    `random` holds the model's random terms, if it has any.
    """

    names: Sequence[str]
    values: Array
    cov: Array
    identified: Array
    random: Sequence[FittedEffects] = ()


class Details(NamedTuple):
    """What a kind of model adds to the summary."""

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: list[str]


class Model(Summarised):
    """A model fitted by likelihood. A coefficient that cannot be estimated is NaN.

    A subclass passes its numbers to this constructor, and writes `_contract`, `_details` and
    `_profile`. It applies `c_hat` when asked for a variance, since `with_c_hat` may change it.
    """

    # A subclass sets this if its `_profile` is of the marginal likelihood, with the SDs refitted.
    _profiles_with_random_terms = False

    def __init__(
        self,
        coefficients: Coefficients,
        *,
        llf: float,
        k: int,
        nobs: int,
        c_hat: float,
        level: float = 0.95,
    ) -> None:
        z_value(level)
        self._coefficients, self._llf, self._k, self._nobs = coefficients, llf, k, nobs
        self._c_hat, self._level = c_hat, level

    @property
    def llf(self) -> float:
        """The log-likelihood; with random terms, Laplace's approximation to the marginal one."""
        return self._llf

    @property
    def k(self) -> int:
        """The number of estimable parameters, counting estimated SDs and those on a boundary."""
        return self._k

    @property
    def nobs(self) -> int:
        """The sample size that AICc and BIC use."""
        return self._nobs

    @property
    def c_hat(self) -> float:
        """The factor by which every variance is multiplied."""
        return self._c_hat

    @property
    def aic(self) -> float:
        """Akaike's criterion, without `c_hat`; :func:`compare` gives QAIC."""
        return criteria(self.llf, self.k, self.nobs)["aic"]

    @property
    def aicc(self) -> float:
        """AIC corrected for small samples."""
        return criteria(self.llf, self.k, self.nobs)["aicc"]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return criteria(self.llf, self.k, self.nobs)["bic"]

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the link scale."""
        names, values, _, identified, _ = self._coefficients
        return pd.Series(np.where(identified, values, np.nan), index=names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), index=self._coefficients.names)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald tests that each coefficient is zero."""
        return 2 * ndtr(-(self.params / self.bse).abs())

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        names, _, cov, identified, _ = self._coefficients
        cov = np.where(np.outer(identified, identified), cov * self.c_hat, np.nan)
        return pd.DataFrame(cov, index=names, columns=names)

    def random_effects(self) -> pd.DataFrame:
        """Tabulate the effects of the random terms, such as ``random(time)``, on the link scale.

        Returns
        -------
        pandas.DataFrame
            A row for each `term` and `level`, with the level's `effect`, its standard error `se`,
            and the `sd` of the term. A level with no data has an effect of 0 and an `se` equal to
            the `sd`. The table is empty if the model has no random terms.
        """
        rows = [
            (each.term, level, effect, np.sqrt(variance * self.c_hat), each.sd)
            for each in self._coefficients.random
            for level, effect, variance in zip(each.levels, each.effect, each.variance, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["term", "level", "effect", "se", "sd"], dtype=object)
        # Levels may be numbers in one term and text in another, so they are not sorted.
        codes, labels = zip(*(pd.factorize(table[name]) for name in ("term", "level")), strict=True)
        index = pd.MultiIndex(labels, codes, names=["term", "level"])
        return table[["effect", "se", "sd"]].astype(float).set_axis(index)

    def conf_int(
        self, alpha: float | None = None, *, level: float | None = None, method: str = "wald"
    ) -> pd.DataFrame:
        """The coefficients' confidence intervals, in columns 0 and 1, as statsmodels does.

        Parameters
        ----------
        alpha, level : float, optional
            Give either; `alpha` is 1 - `level`.
        method : {"wald", "profile"}
            The profile likelihood fits the model again some ten times for each coefficient. It is
            the better in small studies, and gives one on a boundary a finite limit on one side.
        """
        require_choice("method", method, METHODS)
        if method == "profile" and has_random_terms(self) and not self._profiles_with_random_terms:
            raise ModelError(
                "This model has no profile intervals with random terms, since each point would "
                "need the SDs estimated again. Use method='wald'."
            )
        level = self._level_or(level) if alpha is None else 1 - alpha
        margin = z_value(level) * self.bse
        table = pd.DataFrame({0: self.params - margin, 1: self.params + margin})
        if method == "profile":
            for i, se in enumerate(self.bse):
                profile = self._profile(i)
                table.iloc[i] = profile.interval(self.c_hat, level, se) if profile else np.nan
        return table

    def summary(self, *, level: float | None = None) -> Summary:
        """Report the model, its coefficients, its estimates, and any doubts about them."""
        level = self._level_or(level)
        title, facts, tables, notes = self._details(level)
        facts["Fit"] = (
            f"log-likelihood {self.llf:.3f}, k {self.k}, AIC {self.aic:.3f}, AICc {self.aicc:.3f}"
        )
        facts["Intervals"] = f"{100 * level:g}%" + (
            f", with variances multiplied by c_hat {self.c_hat:.3g}" if self.c_hat != 1 else ""
        )
        lower, upper = self.conf_int(level=level).T.to_numpy()
        columns = {"estimate": self.params, "se": self.bse, "lower": lower, "upper": upper}
        coefficients = pd.DataFrame(columns | {"p_value": self.pvalues})
        own = {"Coefficients": coefficients}
        if random := self._coefficients.random:
            own["Random terms"] = pd.DataFrame(
                [(len(each.levels), each.sd) for each in random],
                index=[each.term for each in random],
                columns=["levels", "sd"],
            )
        return Summary(title, facts, own | tables, notes)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._contract().name}: k {self.k}, AIC {self.aic:.3f}>"

    def _level_or(self, level: float | None) -> float:
        return self._level if level is None else level

    def _contract(self) -> Contract:
        raise NotImplementedError

    def _profile(self, coefficient: int) -> Profile | None:
        """The profile likelihood of a coefficient, or None if it was not fitted."""
        raise NotImplementedError

    def _details(self, level: float) -> Details:
        raise NotImplementedError


def contract_of(model: Model) -> Contract:
    """What other packages may know of a model."""
    return model._contract()


def has_random_terms(model: Model) -> bool:
    return len(model._coefficients.random) > 0


def with_c_hat(model: Model, c_hat: float) -> Model:
    """Copy a fit, with another overdispersion."""
    other = copy.copy(model)
    other._c_hat = c_hat
    return other
