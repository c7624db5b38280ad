"""`cjs`, and its result."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from agecr.errors import counted, require_choice, warn
from agecr.estimates.contract import Basis, Contract, Sizes
from agecr.estimates.horvitz_thompson import VARIANCES
from agecr.estimates.model import Details, checked_c_hat
from agecr.formula.parse import Formula, parse
from agecr.histories.read import Data, records_of
from agecr.likelihood.cjs_abundance import CJSAbundance
from agecr.likelihood.cjs_likelihood import CJSLikelihood
from agecr.likelihood.engine.fitting import maximise
from agecr.likelihood.engine.parameters import Parameter
from agecr.likelihood.engine.result import LikelihoodModel, fingerprint
from agecr.likelihood.engine.submodels import SURVIVAL_LINKS
from agecr.limits import memory_checked
from agecr.plots.abundance import plot_abundance
from agecr.records.captures import Records
from agecr.records.ungrouped import DIE_EACH_VISIT, Ungrouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@memory_checked
def cjs(
    histories: Data,
    *,
    survival: str = "~ 1",
    capture: str = "~ 1",
    survival_link: str = "logit",
    c_hat: float | pd.DataFrame = 1.0,
    context: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> CJSFit:
    """Fit a Cormack-Jolly-Seber model, with formulas as in Lebreton et al. (1992).

    Parameters
    ----------
    histories : Histories, DataFrame or path
    survival, capture : str
        Formulas. Beside the variables of :func:`fit` they may use ``since_marking`` (MARK's age),
        ``previous`` (caught on the occasion before) and ``age_class`` (age, up to ``top_age``).
        Survival over an interval takes the values of the occasion that begins it.
    survival_link : {"logit", "hazard"}
        Survival over time t is expit(x'b) ** t, or exp(-exp(-x'b) t).
    c_hat : float or DataFrame, default 1
        Overdispersion, or the table from :func:`goodness_of_fit`.
    context : mapping, optional
        Further constants and functions for the formulas.
    level : float, default 0.95
        The level of the result's intervals, unless a method is given another.

    Examples
    --------
    >>> import agecr
    >>> agecr.cjs(agecr.datasets.load_alligators(), survival="~ time", capture="~ time").k
    5
    """
    require_choice("survival_link", survival_link, SURVIVAL_LINKS)
    formulas = parse(survival, "survival"), parse(capture, "capture")
    likelihood = CJSLikelihood(records_of(histories), *formulas, survival_link, context)
    doubts = _doubt_of_visits(likelihood.records, *formulas)
    for doubt in doubts:
        warn(doubt)
    return CJSFit(likelihood, doubts, checked_c_hat(c_hat), level)


def _doubt_of_visits(records: Records, survival: Formula, capture: Formula) -> list[str]:
    """Visits within seasons do no harm if ages play no part, and survival can be 1 between them."""
    if (visits := Ungrouped.of(records)) is None:
        return []
    by_visit = {"time", "occasion", *records.occasion_covariates} - {visits.primary}
    too_many_die = visits.numbered and not by_visit.intersection(survival.names)
    by_age = {"age", "age_class", "birth"}.intersection(survival.names + capture.names)
    ages_matter = records.underage.any() or (visits.numbered and bool(by_age))
    return visits.doubt(DIE_EACH_VISIT * too_many_die, visits.fault_in_ages if ages_matter else "")


class CJSFit(LikelihoodModel):
    """The result of :func:`cjs`. ``nobs`` is the number of releases before the last occasion."""

    def __init__(
        self, likelihood: CJSLikelihood, doubts: list[str], c_hat: float, level: float
    ) -> None:
        self._likelihood, self._doubts = likelihood, doubts
        releases = likelihood.ends > likelihood.begins
        nobs = int(likelihood.records.count[likelihood.records.captures.animal[releases]].sum())
        super().__init__(maximise(likelihood), nobs=nobs, c_hat=c_hat, level=level)

    def survival(self, *, level: float | None = None) -> pd.DataFrame:
        """Return apparent survival per unit of time, by the occasion that begins each interval.

        Returns
        -------
        DataFrame
            The formula's other variables, then ``phi``, ``se``, ``lower``, ``upper``, ``note``.
        """
        return self._table("survival", "phi", level)

    def capture(self, *, level: float | None = None) -> pd.DataFrame:
        """Return capture probability ``p`` by occasion, laid out as :meth:`survival` is."""
        return self._table("capture", "p", level)

    def _table(self, submodel: str, name: str, level: float | None) -> pd.DataFrame:
        each, parameter = self._likelihood, Parameter(self._optimum, submodel)
        columns, fitted = (
            parameter.columns(name, self.c_hat, self._level_or(level)),
            each.fitted[submodel],
        )
        occasion = each.states.repeated(each.cells.occasion)[fitted]
        return parameter.by_occasion(
            columns, occasion, each.rows[submodel][fitted], each.records.labels
        )

    def abundance(self, *, variance: str = "full", level: float | None = None) -> pd.DataFrame:
        """Estimate N as the sum of 1/p (McDonald & Amstrup 2001), in the table that fit() gives.

        It assumes that unmarked animals are caught as marked ones are. The ``"full"`` variance
        allows for the recaptures feeding both n and the coefficients, and covers best.
        """
        require_choice("variance", variance, VARIANCES)
        return self._abundance.table(self.c_hat, variance, self._level_or(level))

    @cached_property
    def _abundance(self) -> CJSAbundance:
        return CJSAbundance(self._likelihood, self._optimum)

    def plot(self, *, ax: Axes | None = None, level: float | None = None) -> Axes:
        """Plot N over time, with intervals."""
        return plot_abundance(self.abundance(level=level), ax=ax)

    def _details(self, level: float) -> Details:
        records, link = self._likelihood.records, self._likelihood.submodels[0].link.name
        facts = {
            "Model": f"{self._formulas}; {link} link for survival",
            "Data": f"{counted(records.count.sum(), 'animal')}, {counted(self.nobs, 'release')}",
        }
        real = {"Survival": self.survival(level=level), "Capture": self.capture(level=level)}
        tables = {name: table for name, table in real.items() if len(table) <= 60}
        tables["Population size"] = self.abundance(level=level)
        return Details("Cormack-Jolly-Seber model", facts, tables, self._doubts + self._remarks())

    def _contract(self) -> Contract:
        records = self._likelihood.records
        return Contract(
            name=self._formulas,
            basis=lambda: Basis("Cormack-Jolly-Seber", self.nobs, fingerprint(records)),
            predictors=lambda: self._predictors_on(self._likelihood),
            sizes=lambda level: Sizes(self.abundance(level=level)),
            capture=lambda: self._abundance.mean_capture(self.c_hat),
        )
