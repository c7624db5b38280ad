"""`compare` and `dredge`: fit a set of models to be ranked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.candidates.grids import candidates
from agecr.errors import ModelError, require_choice
from agecr.estimates.model import Model, checked_c_hat
from agecr.formula.parse import RandomTerm, Term, parse
from agecr.histories.read import Data
from agecr.selection.ranking import Comparison, ranked

CRITERIA = ("aicc", "aic", "bic", "qaicc", "qaic")


def compare(
    models: Iterable[str | Model] | Mapping[str, Any],
    histories: Data | None = None,
    *,
    criterion: str = "aicc",
    c_hat: float | pd.DataFrame = 1.0,
    context: Mapping[str, Any] | None = None,
    progress: bool = True,
    estimator: Any = None,
    immigration: Any = None,
) -> Comparison:
    """Rank models that are fitted to the same rows by the same likelihood.

    Parameters
    ----------
    models : list or dict
        Formulas for :func:`fit`, or fitted models; a dict names them. A dict of lists is a
        grid over an estimator's keywords, as in ``{"survival": [...], "capture": [...]}``.
    histories : Histories, DataFrame or path, optional
        Needed for formulas.
    criterion : {"aicc", "aic", "bic", "qaicc", "qaic"}
        With `c_hat` above 1, each is taken in its quasi-likelihood form.
    c_hat : float or DataFrame, default 1
        Overdispersion, or the table from :func:`goodness_of_fit`. By default, that of the fits.
    context : mapping, optional
        Further constants and functions for the formulas.
    progress : bool, default True
        Show a bar if the run is long.
    estimator : function or str, optional
        :func:`cjs`, :func:`fit`, :func:`open_population` or :func:`closed`. By default, a grid is
        of the first of these that has all its keys.
    immigration : str, float or list, optional
        Fit every formula with this; ``[0, "~ 1"]`` ranks each without and with immigration.

    Examples
    --------
    >>> import agecr
    >>> agecr.compare(["~ 1", "~ temp", "~ temp + age"], agecr.datasets.load_bears()).best.formula
    'captured ~ temp + age'
    """
    require_choice("criterion", criterion, CRITERIA)
    named = candidates(models, histories, context, estimator, immigration)
    return ranked(named, criterion, checked_c_hat(c_hat), progress=progress)


def dredge(
    formula: str | Mapping[str, Any],
    histories: Data,
    *,
    criterion: str = "aicc",
    c_hat: float | pd.DataFrame = 1.0,
    context: Mapping[str, Any] | None = None,
    max_models: int = 512,
    progress: bool = True,
    immigration: Any = None,
    estimator: Any = None,
) -> Comparison:
    """Compare every sub-model of a formula in which each interaction keeps its main effects.

    A formula is for :func:`fit`. A dict holds another estimator's keywords, as in
    ``{"survival": "~ site * sex", "movement": "~ site:to"}``: the sub-models of each value that has
    a ``~`` are crossed, and any other value is taken as in a grid of :func:`compare`.

    Random terms are kept in every sub-model. More than `max_models` sub-models are refused before
    any is fitted. The other parameters are those of :func:`compare`.

    Examples
    --------
    >>> import agecr
    >>> len(agecr.dredge("~ temp * sex", agecr.datasets.load_bears()).table)
    5
    """
    room = max_models // max(np.size(immigration), 1)
    models: list[str] | dict[str, Any]
    if isinstance(formula, Mapping):
        models = dict(formula)
        for key, given in formula.items():
            if isinstance(given, str) and "~" in given:
                response = "captured" if key == "formula" else key
                models[key] = _submodels(given, response, room, max_models)
                room //= len(models[key])
    else:
        models = _submodels(formula, "captured", room, max_models)
    return compare(
        models,
        histories,
        criterion=criterion,
        c_hat=c_hat,
        context=context,
        progress=progress,
        estimator=estimator,
        immigration=immigration,
    )


def _submodels(formula: str, response: str, room: int, max_models: int) -> list[str]:
    """List the sub-models of a formula, and refuse more than there is `room` for."""
    parsed = parse(formula, response)
    terms, random = parsed.terms, "".join(f" + {_written(each)}" for each in parsed.random)
    subsets: list[list[Term]] = [[]]
    for term in sorted(filter(None, terms), key=len):
        needed = [other for other in terms if other and set(other) < set(term)]
        subsets += [[*kept, term] for kept in subsets if all(each in kept for each in needed)]
        if len(subsets) > room:
            raise ModelError(
                f"The formula has more than {max_models:,} sub-models, which is the limit. "
                "Drop terms, or raise max_models."
            )
    lead = [] if () in terms else ["0"]
    sides = [" + ".join(lead + [":".join(term) for term in kept]) or "1" for kept in subsets]
    return [f"{response} ~ {side}{random}" for side in sides if side != "0"]


def _written(term: RandomTerm) -> str:
    """A random term as the text of a formula."""
    inside = ":".join(term.factors)
    if term.grouping:
        return f"(1 | {inside})"
    return term.label if term.sd is None else f"random({inside}, sd={term.sd!r})"
