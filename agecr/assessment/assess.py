"""`assess`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import count
from typing import TYPE_CHECKING, Any

import pandas as pd

from agecr.assessment import wording
from agecr.assessment.answer import Answer
from agecr.assessment.choices import Menu, menu_of
from agecr.assessment.design import design_of, too_few_recaptures
from agecr.assessment.search import Search
from agecr.assessment.seasons import with_visits_apart
from agecr.display import Summarised, Summary
from agecr.errors import ModelError, warn
from agecr.estimates.intervals import Estimate, single_estimate, z_value
from agecr.estimates.model import checked_c_hat
from agecr.histories.read import Data, histories_of, records_of
from agecr.likelihood.open.likelihood import OpenLikelihood
from agecr.likelihood.open.model import formulas_of
from agecr.likelihood.open_population import MOST_WORK
from agecr.limits import memory_checked
from agecr.plots.abundance import plot_abundance
from agecr.progress import tracked
from agecr.records.captures import Records
from agecr.regression.fit import Fit
from agecr.selection.ranking import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@memory_checked
def assess(
    histories: Data,
    capture: str | Sequence[str] | None = None,
    *,
    survival: str | Sequence[str] | None = None,
    primary: Sequence[Any] | Mapping[Any, Any] | str | None = None,
    c_hat: float | pd.DataFrame = 1.0,
    context: Mapping[str, Any] | None = None,
    level: float = 0.95,
    progress: bool = True,
) -> Assessment:
    """Give one N that allows for whatever the study shows signs of.

    It decides whether the study is closed, open or in seasons, chooses forms for capture and
    survival, weighs the causes of bias that this design can reveal, and averages the models by
    AICc. The weight of "no cause" goes to the paper's regression.

    Parameters
    ----------
    histories : Histories, DataFrame or path
    capture, survival : str or list of str, optional
        Formulas for :func:`open_population`, to replace the forms that would be tried.
    primary : sequence, mapping or str, optional
        The seasons, as for :func:`open_population`. By default they are found from visits that come
        in bunches, even if reading merged them by year, or from an occasion covariate named
        ``season``.
    c_hat, context
        As for :func:`open_population`.
    level : float, default 0.95
        The level of the result's intervals, unless a method is given another.
    progress : bool, default True
        Show a counter if the run is long.

    Examples
    --------
    >>> import agecr
    >>> histories, _ = agecr.simulate(500, transients=0.3, capture=0.4, seed=1)
    >>> result = agecr.assess(histories)
    >>> result.design, result.causes["weight"].idxmax()
    ('open', 'transients')
    """
    z_value(level)
    histories = histories_of(histories, primary)
    if primary is None:
        histories = with_visits_apart(histories)
    records = records_of(histories)
    options = {"c_hat": checked_c_hat(c_hat), "context": context, "level": level}
    formulas = [[each] if isinstance(each, str) else each for each in (capture, survival)]
    if reason := too_few_recaptures(records.of_age()):
        raise ModelError(reason)

    ticks: Any = iter(tracked(count(), None, "Fitting models", show=progress))
    with closing(ticks):

        def search_for(design: str, data: Records, menu: Menu | None) -> Search:
            menu = menu or menu_of(design, data, *formulas)
            return Search(data, menu, options | {"most_work": MOST_WORK}, lambda: next(ticks))

        design = design_of(records, primary, search_for)
        search = design.search or search_for(design.name, design.records, None)
        if any(formulas):
            _require_readable(search, context)
        search.run()
    answer = Answer(records, design, search, options)
    result = Assessment(answer, options["c_hat"], level, wording.on_merging(histories.notices))
    for doubt in result.doubts:
        warn(doubt)
    return result


def _require_readable(search: Search, context: Mapping[str, Any] | None) -> None:
    """A slip in one of the user's formulas deserves an error, and not a model left out."""
    menu = search.menu
    for name in {"capture", "survival"} & set(menu.forms):
        for answer in menu.forms[name]:
            keywords = menu.keywords(menu.plainest | {name: answer})
            OpenLikelihood(search.records, formulas_of(**keywords), context)


class Assessment(Summarised):
    """The result of :func:`assess`."""

    def __init__(self, answer: Answer, c_hat: Any, level: float, of_reading: list[str]) -> None:
        self._answer, self._c_hat, self._level = answer, c_hat, level
        self._of_reading = of_reading

    @property
    def design(self) -> str:
        """``"closed"``, ``"open"`` or ``"seasons"``."""
        return self._answer.design.name

    def abundance(self, *, level: float | None = None, residents: bool = False) -> pd.DataFrame:
        """Give N by occasion or season. A closed study has its one N on every row.

        Parameters
        ----------
        level : float, optional
        residents : bool, default False
            Leave out animals that were passing through.

        Returns
        -------
        DataFrame
            ``n``, ``N``, ``se``, ``lower``, ``upper`` and ``note``.
        """
        return self._answer.table(self._level_or(level), residents)

    def mean_growth(self, *, level: float | None = None, residents: bool = False) -> pd.Series:
        """Give the geometric mean growth between the first and the last sound N.

        Its interval allows for the drift that chance births and deaths give a steady population.

        Returns
        -------
        Series
            ``growth``, ``se``, ``lower``, ``upper``, ``start``, ``end`` and ``note``. It is NaN,
            with the reason, for a closed study or one with fewer than two sound estimates.
        """
        return self._answer.mean_growth(self._level_or(level), residents)

    def superpopulation(self, *, level: float | None = None) -> Estimate:
        """Estimate the number of animals that were present at any time."""
        (size,), (variance,), _ = self._answer.superpopulation()
        note = "Not estimable: it needs N on the first and last occasions." * pd.isna(size)
        n = self._answer.records.count.sum()
        return single_estimate(n, size, variance, self._level_or(level), note)

    @property
    def causes(self) -> pd.DataFrame:
        """The causes of bias that this design can reveal.

        ``weight`` is that of the models that have the cause. Its ``size``, ``lower`` and ``upper``
        are from the best of them, and ``note`` says what they measure.
        """
        return self._answer.causes(self._level)

    @property
    def comparison(self) -> Comparison | None:
        """The models that were tried, ranked, with the reason for any that was left out.

        It is None if not one could be used.
        """
        tried = self._answer.search.tried.values()
        last = max((each.score for each in self._answer.members), default=0)
        flaws = [each.flaw if each.score <= last or each.failure else "" for each in tried]
        results: Any = [
            (each.name, None if flaw else each.model, flaw)
            for each, flaw in zip(tried, flaws, strict=True)
        ]
        return Comparison(results, "aicc", self._c_hat) if self._answer.members else None

    @property
    def regression(self) -> Fit | None:
        """The paper's regression, with each season's visits merged; None if it has no rows."""
        return self._answer.paper.fit

    @property
    def doubts(self) -> list[str]:
        """Any reasons to distrust this answer, as sentences."""
        return self._of_reading + wording.doubts(self._answer)

    def plot(
        self, *, ax: Axes | None = None, level: float | None = None, residents: bool = False
    ) -> Axes:
        """Plot N with its intervals, beside the paper's regression if the study is not closed."""
        level = self._level_or(level)
        table = self.abundance(level=level, residents=residents)
        tables = {"Residents" if residents else "This assessment": table}
        if self.regression is not None and self.design != "closed" and self._answer.members:
            tables["The paper's regression"] = self.regression.abundance(level=level)
        return plot_abundance(tables, ax=ax)

    def summary(self, *, level: float | None = None) -> Summary:
        """Give N, and say what it counts, what it allows for and what it cannot rule out."""
        answer, level, causes = self._answer, self._level_or(level), self.causes
        sizes = self.abundance(level=level)
        if self.design == "closed":
            sizes = sizes[:1].assign(n=answer.records.count.sum()).set_axis(["all"])
        elif self.regression is not None and answer.members:
            sizes.insert(5, "regression", self.regression.abundance()["N"])
        tables = {"Population size": sizes}
        if causes["weight"].get("transients", 0) >= wording.SUPPORTED:
            tables["Residents"] = self.abundance(level=level, residents=True)
        if answer.members:
            tables["Causes of bias"] = causes
        facts = {"Design": f"{self.design.capitalize()}. {answer.design.reason}"}
        facts |= {"Intervals": f"{100 * level:g}%", "To refit": wording.by_hand(answer)}
        notes = [
            *self.doubts,
            wording.what_n_counts(answer, causes),
            wording.allowed_for(answer, causes),
            wording.not_ruled_out(answer),
            wording.on_the_regression(answer),
        ]
        return Summary("Assessment of population size", facts, tables, notes)

    def _level_or(self, level: float | None) -> float:
        return self._level if level is None else level


def answer_of(assessment: Assessment) -> Answer:
    """Give what the report may know of an assessment."""
    return assessment._answer
