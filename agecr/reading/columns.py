"""Which column plays which part."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, listing, suggestion
from agecr.io.grid import cell_text, distinct_names, shared_name
from agecr.reading.findings import Findings
from agecr.reading.values import MISSING, NO, YES, among, as_list, distinct
from agecr.records.dates import YEARS

_SPELLINGS = {
    "id": r"id|(animal|individual|indiv|ind|tag|ring|band|pit|pittag)(id|no|nr|number|code)?",
    "history": r"ch|eh|(capture|encounter)?histor(y|ies)",
    "occasion": r"occ|yr|session|season|(capture|sampling|survey)?(occasion|year|date)",
    "age": r"age(class|years|yrs|yr|atcapture|atfirstcapture|atmarking)?|firstage",
    "birth": r"born|yob|(birth|hatch)(year|yr)?|yearofbirth|yearborn",
    "count": r"freq|frequency|count",
    "lost": r"(lost|loss)(oncapture)?|notreleased",
}
# Taken only where no column has a usual name.
_RARER = {
    "occasion": r"(rec|record|recapture|cap|obs|sample|trap|encounter|sighting)(year|yr|date)"
}
_HINTS = {
    "id": {"id", "tag", "ring", "band", "pit", "mark", "chip", "transponder"},
    "occasion": {"year", "yr", "date", "occasion", "period", "session", "day", "week", "month"},
}
_OCCASION_HEADER = re.compile(r"([^\W\d]*)[ ._-]?([0-9]{1,9})(?:\.0)?")


def plain(name: Any) -> str:
    return re.sub(r"[\W_]", "", cell_text(name).casefold())


def words_of(name: Any) -> set[str]:
    """Split a name such as ``HatchDate`` or ``animal_yob`` into its words."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell_text(shared_name(name)))
    return set(re.findall(r"[^\W\d_]+", parted.casefold()))


def conventional(names: Iterable[Any], role: str) -> list[Any]:
    """Pick the names that are a usual spelling for a role."""
    return _spelt(names, _SPELLINGS[role])


def rarer(names: Iterable[Any], role: str) -> list[Any]:
    return _spelt(names, _RARER[role]) if role in _RARER else []


def _spelt(names: Iterable[Any], pattern: str) -> list[Any]:
    return [name for name in names if re.fullmatch(pattern, plain(shared_name(name)))]


def alike(name: Any, names: Iterable[Any]) -> list[Any]:
    """Pick the name itself, or else those that differ from it only in case and punctuation."""
    names = list(names)
    return [each for each in names if each == name] or [
        each for each in names if plain(each) == plain(name)
    ]


def header_number(name: Any) -> int | None:
    """Give the 1998 of a header such as ``y1998``."""
    match = _OCCASION_HEADER.fullmatch(cell_text(name))
    return int(match[2]) if match else None


def _families(names: Iterable[Any]) -> list[list[Any]]:
    """Find sets of numbered headers that share a prefix."""
    families = defaultdict(list)
    for name in names:
        if match := _OCCASION_HEADER.fullmatch(cell_text(name)):
            families[match[1].casefold().rstrip("_")].append(name)
    return [family for family in families.values() if len(family) > 1]


def is_header(cells: list[str], named: Iterable[str] = ()) -> bool:
    """Tell whether a row has the names that a header would have."""
    wanted = set(map(plain, named))
    if wanted and len(wanted & set(map(plain, cells))) >= min(len(wanted), 2):
        return True
    if conventional(cells, "occasion") and any(words_of(cell) & _HINTS["id"] for cell in cells):
        return True
    if conventional(cells, "history"):
        return True
    if conventional(cells, "id") and (conventional(cells, "occasion") or len(cells) > 2):
        return True
    return any(map(_names_occasions, _families(cells)))


def _names_occasions(family: list[str]) -> bool:
    """Tell numbered headers from a row of data: bare numbers must be 1, 2, 3 or rising years."""
    if not family[0][0].isdigit():
        return True
    numbers = [header_number(name) or 0 for name in family]
    rising = numbers == sorted(set(numbers))
    return rising and (numbers[0] > YEARS[0] or numbers == list(range(1, len(numbers) + 1)))


def holds_captures(frame: pd.DataFrame) -> bool:
    """Tell whether some columns hold, for the most part, zeros and ones."""
    good = total = 0
    for name in frame.columns:
        codes, texts = distinct(frame[name].iloc[:1000])
        good += among(texts, YES | NO)[codes].sum()
        total += (~among(texts, MISSING))[codes].sum()
    return good > 0.6 * total


def listed_names(given: Any, names: Iterable[Any]) -> list[Any]:
    """List the columns that a keyword names: one, or several in a list or between commas."""
    if isinstance(given, str) and "," in given and given not in names:
        return alike(given, names) or [word.strip() for word in given.split(",")]
    return as_list(given) or [None]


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
        self._given = {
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
        return self._given.get(role) is False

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
        if role not in self._given and role in _SPELLINGS:
            matches = conventional(self.left, role) or rarer(self.left, role)
            if len(matches) > 1:
                both = f", or pass id={matches} if an animal has several tags" * (role == "id")
                both += ", or list a season's and a visit's" * (role == "occasion")
                raise DataError(
                    f"Columns {' and '.join(map(repr, matches))} could each be the {role}. "
                    f"Choose one, as in {role}={matches[0]!r}{both}."
                )
            if matches:
                self._given[role] = self._claim_for(role, matches[0])
        name = self._given.get(role, False)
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

    def likely(self, role: str) -> str:
        """Write the keyword for a role, with the columns whose names suggest it."""
        names = [name for name in self.left if words_of(name) & _HINTS[role]]
        if role == "id" and len(names) > 1:
            return f"id={names} for several tags, with no_tag= for any placeholder"
        return f"{role}={names[0]!r}" if names else f"{role}="

    def find(self, role: str) -> pd.Series | None:
        """Give the one column of a role."""
        name = self.chosen(role)
        return None if name is None else self.frame[name]

    def occasion_columns(self, spared: Iterable[Any] = ()) -> list[Any]:
        """Give the numbered columns of zeros and ones, if there is one such set."""
        free = [name for name in self.left if name not in set(spared)]
        families = [names for names in _families(free) if holds_captures(self.frame[names])]
        if len(families) > 1:
            options = " or ".join(f"{names[0]!r} to {names[-1]!r}" for names in families)
            raise DataError(f"The captures could be in columns {options}. List them in history=.")
        return families[0] if families else []
