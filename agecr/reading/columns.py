"""Which column plays which part."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, listing, suggestion
from agecr.io.grid import distinct_names
from agecr.reading.findings import Findings
from agecr.reading.names import OF_PLACES, TAGS, alike, listed_names, spelt, words_of
from agecr.reading.parts.ages import Age, Birth
from agecr.reading.parts.captures import Count, History, Id, Occasion
from agecr.reading.parts.fates import Captured, Dead, Lost
from agecr.reading.values import as_list

PARTS = {
    part.role: part() for part in (Id, History, Occasion, Age, Birth, Count, Captured, Lost, Dead)
}


def conventional(names: Iterable[Any], role: str) -> list[Any]:
    """Pick the names that are a usual spelling for a role."""
    return spelt(names, PARTS[role].usual)


def rarer(names: Iterable[Any], role: str) -> list[Any]:
    return spelt(names, PARTS[role].rarer)


def tidied(frame: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Give every column a name of its own, and make a column of a named index."""
    if len(frame) == 0:
        raise DataError("The table is empty: it has no rows of data. Check the file or filter.")
    if frame.columns.has_duplicates or any(isinstance(name, np.str_) for name in frame.columns):
        names = [str(name) if isinstance(name, str) else name for name in frame.columns]
        frame = frame.set_axis(distinct_names(names, range(len(names)), findings), axis=1)
    if frame.index.name is not None and frame.index.name not in frame:
        frame = frame.assign(**{str(frame.index.name): frame.index})
    return frame


class Columns:
    """Hands out the columns of a table by role; those left over are covariates."""

    def __init__(self, frame: pd.DataFrame, findings: Findings, **given: Any) -> None:
        self.frame, self.findings = tidied(frame, findings), findings
        self.left = list(self.frame.columns)
        self.given = {
            role: name if name is False else self._claim_for(role, name)
            for role, name in given.items()
            if name is not None
        }

    @property
    def names(self) -> str:
        return listing(map(repr, self.frame.columns), most=15)

    def keep(self, rows: Array) -> None:
        """Keep the rows of a mask."""
        if not rows.all():
            self.frame = self.frame[rows]
            self.findings.keep(rows)

    def declined(self, role: str) -> bool:
        """Tell whether the user said that there is no such column."""
        return self.given.get(role) is False

    def named(self, name: Any, keyword: str, among: Iterable[Any] | None = None) -> Any:
        """Find a column that the user named, in any case."""
        if not isinstance(name, Hashable) or isinstance(name, tuple | bool):
            raise DataError(f"{keyword}= takes the name of a column. The columns are {self.names}.")
        among = list(self.frame.columns if among is None else among)
        matches = alike(name, among)
        if len(matches) != 1:
            raise DataError(
                f"There is no free column {name!r} for {keyword}=.{suggestion(name, among)} "
                f"The columns are {self.names}."
            )
        return matches[0]

    def claim(self, name: Any, role: str) -> Any:
        """Take a column that the user named."""
        name = self.named(name, role, self.left)
        self.left.remove(name)
        return name

    def _claim_for(self, role: str, given: Any) -> Any:
        """Take the columns of tags; or those with values that mean yes, which roles may share."""
        if role == "id":
            return [self.claim(name, role) for name in listed_names(given, self.left)]
        if role in ("lost", "dead", "captured") and isinstance(given, Mapping) and given:
            by_name = {self.named(name, role): as_list(wanted) for name, wanted in given.items()}
            self.left = [name for name in self.left if name not in by_name]
            return by_name
        return self.claim(given, role)

    def chosen(self, role: str) -> Any:
        """Give what was named for a role, or else the column with a usual name for it, or None."""
        if role not in self.given and (guess := self._guess(role)) is not None:
            self.given[role] = self._claim_for(role, guess)
        name = self.given.get(role, False)
        if name is False:
            return None
        self.findings.roles[role] = " or ".join(map(repr, name)) if role == "id" else repr(name)
        return name

    def required(self, role: str) -> Any:
        """Give the choice for a role that a log must have."""
        if (name := self.chosen(role)) is None:
            raise DataError(
                f"No {role} column was found among {self.names}. Name it with {self.likely(role)}."
            )
        return name

    def _guess(self, role: str) -> Any:
        matches = conventional(self.left, role) or rarer(self.left, role)
        if len(matches) < 2:
            return next(iter(matches), None)
        possible = self._possible(matches, role)
        if role == "occasion" and len(possible) == 1:
            return possible[0]
        alike_in_look = possible in ([], matches)
        other = {
            "id": f", or pass id={matches} if an animal has several tags" * alike_in_look,
            "occasion": ", or list a season's and a visit's",
        }
        raise DataError(
            f"Columns {' and '.join(map(repr, matches))} could each be the {role}. "
            f"Choose one, as in {role}={(possible or matches)[0]!r}{other.get(role, '')}."
        )

    def _possible(self, names: list[Any], role: str) -> list[Any]:
        return [name for name in names if PARTS[role].possible(self.frame[name])]

    def likely(self, role: str) -> str:
        """Write the keyword for a role, with the columns whose names and values suggest it."""
        hinted = [name for name in self.left if words_of(name) & PARTS[role].hints]
        names = self._possible([name for name in hinted if not words_of(name) & OF_PLACES], role)
        tags = [name for name in names if words_of(name) & TAGS]
        if role == "id" and len(tags) > 1:
            return f"id={tags} for several tags, with no_tag= for any placeholder"
        return f"{role}={(tags or names)[0]!r}" if names else f"{role}="

    def find(self, role: str) -> pd.Series | None:
        """Give the one column of a role."""
        name = self.chosen(role)
        return None if name is None else self.frame[name]
