"""What each part has to say: how its column is named, and what its values look like."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.reading import values
from agecr.reading.draft import Draft
from agecr.records.births import earliest
from agecr.records.dates import are_years

_ENOUGH = 5_000  # Animals, to tell whether any is ever missed.


@dataclass
class Evidence:
    """A table, and the `draft` that it gave when read with the columns `chosen` for each part.

    The user `declined` some parts, and may have said that some rows are `lost`.
    """

    frame: pd.DataFrame
    draft: Draft
    chosen: dict[str, Any]
    declined: set[str]
    lost: Array
    in_log: bool
    _cells: dict[Any, tuple[Array, list[str]]] = field(default_factory=dict)

    def cells(self, name: Any) -> tuple[Array, list[str]]:
        """Each row's place among a column's distinct cells, and those cells."""
        if name not in self._cells:
            self._cells[name] = values.distinct(self.frame[name])
        return self._cells[name]

    def numbers(self, name: Any) -> Array:
        """The number on each row, or NaN."""
        codes, texts = self.cells(name)
        return values.with_points(texts)[codes]

    def varies(self, name: Any) -> bool:
        """Tell whether a column differs between the rows of any animal."""
        codes = self.cells(name)[0]
        return bool((codes != codes[self.first_row][self.draft.animal]).any())

    @cached_property
    def first_row(self) -> Array:
        """Each animal's earliest row."""
        draft = self.draft
        if not self.in_log:
            return np.arange(len(draft.ids))
        return earliest(draft.animal, draft.occasion, draft.animal >= 0, len(draft.ids))

    @cached_property
    def unbroken(self) -> bool:
        """Whether animals have a row on every occasion from their first to their last."""
        caught = self.draft.caught[:_ENOUGH]
        caught = caught[:, np.bincount(self.draft.occasion, minlength=caught.shape[1]) > 0]
        returns = caught[:, 0] + (caught[:, 1:] & ~caught[:, :-1]).sum(axis=1) > 1
        if caught.sum() - len(caught) < 8 or returns.any():
            return False
        return bool(caught[:, -1].all() or np.maximum(caught.sum(axis=1) - 2, 0).sum() >= 100)

    @cached_property
    def years(self) -> Array | None:
        """The year of each occasion, if its label is or begins with one."""
        labels = self.draft.labels
        if labels.dtype.kind in "if":
            years = np.floor(labels.to_numpy(dtype=float))
        else:
            years = values.with_points([str(label)[:4] for label in labels])
        return years if are_years(years) else None


class Part:
    """A part that a column can play. `role` is its keyword, and `noun` names it in a sentence.

    A column is taken for it unasked if its name, in lower case and without punctuation, is `usual`,
    or failing that `rarer`. A word among the `hints` only suggests it. A part that is
    `by_value` may be given as a column with the values that mean yes, and can share that column.
    """

    role: str
    noun = ""
    usual = rarer = r"(?!)"
    hints: frozenset[str] = frozenset()
    required = False
    by_value = False

    def possible(self, column: pd.Series) -> bool:
        """Tell whether a column could play the part, from its own values."""
        return True

    def flaw(self, name: Any, evidence: Evidence) -> str | None:
        """Say how the column that was guessed does not look the part."""
        return None

    def rival(self, name: Any, evidence: Evidence) -> str | None:
        """Say how an unused column looks the part better than the one that was guessed."""
        return None

    def overlooked(self, name: Any, evidence: Evidence) -> str | None:
        """The warning for an unused column that should play the part, whatever else does."""
        return None

    def lacking(self, evidence: Evidence) -> str | None:
        """The warning for data that need the part, where no column looks it."""
        return None
