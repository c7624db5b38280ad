"""`open_population`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from agecr.errors import ModelError, counted, require_choice, warn
from agecr.estimates.contract import Basis, Contract, Sizes
from agecr.estimates.growth import Trend
from agecr.estimates.intervals import Estimate, root_interval
from agecr.estimates.model import Details, checked_c_hat
from agecr.formula.parse import Formula, parse
from agecr.histories.read import Data, records_of
from agecr.likelihood.engine import heterogeneity as unequal
from agecr.likelihood.engine.blocks import SURVIVAL_LINKS
from agecr.likelihood.engine.parameters import Parameter
from agecr.likelihood.engine.result import LikelihoodModel, fingerprint
from agecr.likelihood.open_likelihood import Formulas, OpenLikelihood
from agecr.likelihood.open_tables import OpenCounts
from agecr.limits import memory_checked
from agecr.plots.abundance import plot_abundance
from agecr.plots.ages import plot_age_structure, plot_survival
from agecr.records.captures import Records

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@memory_checked
def open_population(
    histories: Data,
    *,
    survival: str = "~ 1",
    capture: str = "~ 1",
    recruitment: str = "~ time",
    immigration: str | float = "~ 1",
    heterogeneity: bool = False,
    c_hat: float | pd.DataFrame = 1.0,
    context: Mapping[str, Any] | None = None,
    level: float = 0.95,
    survival_link: str = "logit",
) -> OpenPopulationFit:
    """Fit a Jolly-Seber model by maximum likelihood, using whatever ages there are.

    Without ages it is POPAN. With them it also estimates the share of animals that arrive as
    adults. Captures under ``min_age`` are left out, and only give the animal its age.

    Parameters
    ----------
    histories : Histories, DataFrame or path
    survival, capture : str
        Formulas, with the variables of :func:`fit` and ``age_class`` (age, up to ``top_age``).
        Survival from one sampled occasion to the next takes the values of the first.
    recruitment : str
        A formula for the log of the number that enter per unit of time. Exact ages do not need it.
    immigration : str or float
        A formula for the logit of m, the share of the animals present that were of age one unit of
        time before, but elsewhere; or a fixed share, such as 0. It needs ages.
    heterogeneity : bool, default False
        Let animals differ in logit p by a normal effect, whose SD is estimated.
    c_hat : float or DataFrame, default 1
        Overdispersion, or the table from :func:`goodness_of_fit`.
    context : mapping, optional
        Further constants and functions for the formulas.
    level : float, default 0.95
        The level of the result's intervals, unless a method is given another.
    survival_link : {"logit", "hazard"}
        As for :func:`cjs`.

    Examples
    --------
    >>> import agecr
    >>> model = agecr.open_population(agecr.datasets.load_bears(), capture="~ temp + age")
    >>> list(model.abundance().columns)
    ['n', 'N', 'se', 'lower', 'upper', 'note']
    """
    return fit_open(
        records_of(histories),
        formulas_of(survival, capture, recruitment, immigration, heterogeneity, survival_link),
        checked_c_hat(c_hat),
        context,
        level,
    )


def formulas_of(
    survival: str,
    capture: str,
    recruitment: str = "~ time",
    immigration: Any = "~ 1",
    heterogeneity: bool = False,
    survival_link: str = "logit",
) -> Formulas:
    require_choice("survival_link", survival_link, SURVIVAL_LINKS)
    if isinstance(immigration, str):
        immigration = parse(immigration, "immigration")
    elif isinstance(immigration, Real) and 0 <= float(immigration) < 1:
        immigration = float(immigration)
    else:
        raise ModelError(
            f"immigration={immigration!r} must be a formula such as '~ 1', or a share below 1."
        )
    parsed = (
        parse(survival, "survival"),
        parse(capture, "capture"),
        parse(recruitment, "recruitment"),
    )
    return Formulas(*parsed, immigration, heterogeneity, survival_link)


def fit_open(
    records: Records, model: Formulas, c_hat: float, context: Mapping[str, Any] | None, level: float
) -> OpenPopulationFit:
    likelihood = OpenLikelihood(records, model, context)
    share = model.immigration
    if not likelihood.can_immigrate.any() and (
        share.names if isinstance(share, Formula) else share
    ):
        warn("immigration= is not used: without ages, immigrants cannot be told from recruits.")
    if "recruitment" not in likelihood.rows and model.recruitment.names != ("time",):
        warn("recruitment= is not used: with exact ages the size of each cohort is left free.")
    return OpenPopulationFit(likelihood, bool(records.left_out.any()), c_hat, level)


class OpenPopulationFit(LikelihoodModel):
    """The result of :func:`open_population`. ``nobs`` is the number of animals."""

    def __init__(
        self, likelihood: OpenLikelihood, left_out: bool, c_hat: float, level: float
    ) -> None:
        optimum = unequal.maximise_mixture(likelihood)
        self._records, self._left_out = likelihood.records, left_out
        super().__init__(optimum, nobs=int(likelihood.count.sum()), c_hat=c_hat, level=level)

    @property
    def _likelihood(self) -> Any:
        return self._optimum.surface.likelihood

    @cached_property
    def _counts(self) -> OpenCounts:
        return OpenCounts(self._likelihood, self._optimum)

    @memory_checked
    def abundance(
        self, *, level: float | None = None, by: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Estimate the number that were really there on each occasion.

        It is never below the number known alive, and so differs a little from MARK's derived N.

        Parameters
        ----------
        level : float, optional
        by : str or list of str, optional
            Covariates of the animals, or ``"age"``, for whose levels to estimate N apart.

        Returns
        -------
        DataFrame
            ``n``, ``N``, ``se``, ``lower``, ``upper`` and ``note``, indexed by occasion.
        """
        names = [] if by is None else list(dict.fromkeys(np.atleast_1d(by).astype(str).tolist()))
        index, sizes = self._records.labels.copy(), None
        if names:
            index, sizes = self._counts.sizes_by(names)
        sizes = sizes or self._counts.sizes
        columns = sizes.columns("N", self.c_hat, self._level_or(level))
        return pd.DataFrame({"n": np.round(sizes.caught).astype(np.int64)} | columns, index=index)

    @memory_checked
    def abundance_cov(self) -> pd.DataFrame:
        """Give the covariance of N between occasions."""
        labels = self._records.labels
        return pd.DataFrame(self.c_hat * self._counts.covariance, labels.copy(), labels.copy())

    def growth(self, *, level: float | None = None) -> pd.DataFrame:
        """Give the growth rate from each occasion to the next, as :meth:`Fit.growth` does."""
        return self._trend.steps(self._level_or(level))

    def mean_growth(self, *, level: float | None = None) -> pd.Series:
        """Give the geometric mean growth rate, as :meth:`Fit.mean_growth` does."""
        return self._trend.mean(self._level_or(level))

    @property
    def _trend(self) -> Trend:
        return Trend(self._records, self._counts.sizes.size, self.abundance_cov().to_numpy())

    @memory_checked
    def recruits(self, *, level: float | None = None) -> pd.DataFrame:
        """Estimate the animals present on each occasion that were not on the last one sampled.

        They came of age in between, or immigrated.

        Returns
        -------
        DataFrame
            ``recruits``, ``se``, ``lower``, ``upper`` and ``note``, from the second occasion on.
        """
        new, level = self._counts.recruits(), self._level_or(level)
        columns = new.columns("recruits", self.c_hat, level)
        columns["lower"], columns["upper"] = root_interval(
            new.size, self.c_hat * new.variance, level
        )
        return pd.DataFrame(columns, index=self._records.labels[1:])

    def superpopulation(self, *, level: float | None = None) -> Estimate:
        """Estimate the number of animals that were present on any sampled occasion."""
        columns = self._counts.superpopulation().columns("N", self.c_hat, self._level_or(level))
        return Estimate(self.nobs, **pd.DataFrame(columns).to_dict("records")[0])

    def survival(self, *, level: float | None = None) -> pd.DataFrame:
        """Give apparent survival ``phi`` per unit of time, as :meth:`CJSFit.survival` does."""
        return self._table("survival", "phi", level)

    def capture(self, *, level: float | None = None) -> pd.DataFrame:
        """Give capture probability ``p``; with `heterogeneity`, that of the median animal."""
        return self._table("capture", "p", level)

    def immigration(self, *, level: float | None = None) -> pd.DataFrame:
        """Give the share of immigrants per unit of time, by the occasion on which they arrive.

        Returns
        -------
        DataFrame
            The formula's other variables, then ``m``, ``se``, ``lower``, ``upper`` and ``note``.
        """
        likelihood = self._likelihood
        if "immigration" in likelihood.rows:
            return self._table("immigration", "m", level)
        share, note = likelihood.fixed_share, "Fixed, not estimated."
        if not likelihood.can_immigrate.any():
            share, note = np.nan, "Not estimable: without ages, immigrants are among the recruits."
        columns = {"m": share, "se": np.nan, "lower": np.nan, "upper": np.nan, "note": note}
        return pd.DataFrame(columns, index=self._records.labels[1:])

    def heterogeneity(self, *, level: float | None = None) -> pd.Series:
        """Give the ``sd`` of logit p among animals, with ``se``, ``lower`` and ``upper``."""
        return unequal.spread(self._optimum, self.c_hat, self._level_or(level))

    def _table(self, block: str, name: str, level: float | None) -> pd.DataFrame:
        parameter, rows = Parameter(self._optimum, block), self._likelihood.rows[block]
        columns, used = (
            parameter.columns(name, self.c_hat, self._level_or(level)),
            rows < len(parameter.eta),
        )
        occasion = self._likelihood.cells.occasion[used]
        return parameter.by_occasion(columns, occasion, rows[used], self._records.labels)

    def plot(self, *, ax: Axes | None = None, level: float | None = None) -> Axes:
        """Plot N over time, with intervals."""
        return plot_abundance(self.abundance(level=level), ax=ax)

    def plot_survival(self, *, ax: Axes | None = None, level: float | None = None) -> Axes:
        """Plot survival against age, or against the occasions if its formula has no age."""
        return plot_survival(self.survival(level=level), self._records.top_age, ax)

    def plot_age_structure(
        self, occasion: Any = None, *, ax: Axes | None = None, level: float | None = None
    ) -> Axes:
        """Plot N by age on one occasion: by default, the last that has an estimate."""
        table = self.abundance(level=level, by="age").dropna(subset="N")
        estimated = table.index.unique("occasion").tolist()
        if not estimated or not (occasion is None or occasion in estimated):
            raise ModelError(f"N by age has no estimate there. It has one on {estimated}.")
        occasion = estimated[-1] if occasion is None else occasion
        return plot_age_structure(table.loc[occasion], occasion, self._records.top_age, ax)

    @property
    def _name(self) -> str:
        likelihood = self._likelihood
        fixed = "immigration" not in likelihood.rows and likelihood.can_immigrate.any()
        parts = [self._formulas, f"immigration {likelihood.fixed_share:g}" * int(fixed)]
        return ", ".join(
            filter(None, [*parts, "heterogeneity" * (unequal.NAME in self._optimum.values)])
        )

    def _details(self, level: float) -> Details:
        records, cohorts = self._records, self._likelihood.cohorts
        facts = {
            "Model": self._name,
            "Data": f"{counted(self.nobs, 'animal')}, {records.sampled.sum()} occasions; "
            + cohorts.description,
            **unequal.described(self._optimum, self.c_hat, level),
        }
        real = {"Survival": self.survival(level=level), "Capture": self.capture(level=level)}
        if "immigration" in self._likelihood.rows:
            real["Immigration"] = self.immigration(level=level)
        tables = {name: _once(table) for name, table in real.items() if len(_once(table)) <= 60}
        aged = "" if np.isnan(records.birth).all() else f", aged {records.min_age:g} or more"
        tables[f"Population size{aged}"] = self.abundance(level=level)
        young = ["Captures under min_age are left out, and only give ages."] * self._left_out
        return Details("Open-population model", facts, tables, self._remarks() + young)

    def _mean_capture(self) -> pd.DataFrame:
        delta, known = self._counts.mean_capture(), ~np.isnan(self._counts.sizes.size)
        p, se = np.where(known, [delta.value, np.sqrt(self.c_hat * delta.variance)], np.nan)
        return pd.DataFrame({"p": p, "se": se}, index=self._records.labels.copy())

    def _basis(self) -> Basis:
        cohorts = self._likelihood.cohorts
        read = np.where(cohorts.aged & cohorts.in_classes, np.nan_to_num(cohorts.read) * 1e6, 0)
        data = fingerprint(self._records, cohorts.aged, cohorts.comes_of_age, read)
        return Basis(f"open population, {cohorts.description}", self.nobs, data)

    def _contract(self) -> Contract:
        fixed = {"immigration": self._likelihood.fixed_share, "heterogeneity": 0.0}
        return Contract(
            name=self._name,
            basis=self._basis,
            predictors=lambda: self._predictors_on(self._likelihood, **fixed),
            sizes=lambda level: Sizes(self.abundance(level=level), floor=self._counts.sizes.known),
            capture=self._mean_capture,
        )


def _once(table: pd.DataFrame) -> pd.DataFrame:
    """Show a table without its occasions, if they only repeat its rows."""
    variables = list(table.columns[:-5])
    distinct = table.drop_duplicates()
    if distinct.duplicated(variables).any() if variables else len(distinct) > 1:
        return table
    if not variables:
        return distinct.set_axis(pd.Index(["all"], name="occasion"))
    return distinct.set_index(variables).sort_index()
