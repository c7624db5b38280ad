"""What a report computes. Each part may fail alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd

from agecr.candidates.compare import compare
from agecr.errors import AgecrError, ModelError, held_warnings
from agecr.histories.data import Histories
from agecr.histories.read import records_of
from agecr.records.captures import Records
from agecr.regression.fit import Fit
from agecr.selection.ranking import Comparison
from agecr.selection.sensitivity import Sensitivity

_MOST_LEVELS, _FEWEST_ANIMALS, _MOST_TERMS = 4, 10, 2


class Analysis:
    """The models of a report. Asking for one that cannot be had raises the reason, each time."""

    def __init__(
        self, histories: Histories, formulas: Sequence[str] | None, options: Mapping[str, Any]
    ) -> None:
        self.histories, self.records = histories, records_of(histories)
        self.chosen = formulas is None
        self.formulas = list(default_formulas(self.records) if formulas is None else formulas)
        self.options = dict(options)

    @cached_property
    def _ranking(self) -> Comparison | AgecrError:
        with held_warnings():  # The ranking keeps them as notes.
            try:
                return compare(self.formulas, self.histories, progress=False, **self.options)
            except AgecrError as error:
                return error

    @property
    def ranking(self) -> Comparison:
        if isinstance(self._ranking, AgecrError):
            raise self._ranking
        return self._ranking

    @property
    def best(self) -> Fit:
        return self.ranking.best

    def sizes(self, level: float) -> pd.DataFrame:
        table = self.best.abundance(level=level).drop(columns="se_mcdonald_amstrup")
        if table["N"].isna().all():
            reasons = " ".join(dict.fromkeys(table["note"]))
            raise ModelError(f"The best model, {self.best.formula}, gives no N. {reasons}")
        return table

    @cached_property
    def sensitivity(self) -> Sensitivity:
        with held_warnings():
            return self.best.sensitivity()


def default_formulas(records: Records) -> list[str]:
    """Give constant capture and capture by occasion, each alone and with one term of the animal.

    Those terms are age, if all ages are exact, and the first few factors with no missing values
    and a few well-filled levels. The first occasion covariates stand in for time too.
    """
    terms = [] if np.isnan(records.exact_birth).any() else ["age"]
    factors = [
        name
        for name, column in records.covariates.items()
        if column.dtype.kind not in "if" and not column.hasnans and _well_filled(column, records)
    ]
    conditions = [
        name
        for name, column in records.occasion_covariates[records.sampled].items()
        if not column.hasnans and column.nunique() > 1 and column.dtype.kind in "bif"
    ]
    terms += map(_term, factors[:_MOST_TERMS])
    bases = ["1", "time", *map(_term, conditions[:_MOST_TERMS])]
    added = [term if base == "1" else f"{base} + {term}" for term in terms for base in bases]
    return [f"~ {side}" for side in bases + added]


def _well_filled(column: pd.Series, records: Records) -> bool:
    animals = np.bincount(pd.factorize(column)[0], records.count)
    return 1 < len(animals) <= _MOST_LEVELS and animals.min() >= _FEWEST_ANIMALS


def _term(name: str) -> str:
    return (
        name if name.isascii() and name.isidentifier() and not iskeyword(name) else f"Q({name!r})"
    )
