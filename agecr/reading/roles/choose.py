"""Decide which column plays which part. Nothing later in reading changes the decision."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.errors import DataError, Remarks, listing, suggestion
from agecr.io.grid import distinct_names, shared_name
from agecr.reading.names import OF_PLACES, TAGS, alike, words_of
from agecr.reading.parts.catalogue import PARTS, conventional, rarer
from agecr.reading.roles import headers
from agecr.reading.roles.record import Reason, Role, Roles
from agecr.reading.values import as_list, distinct


def tidied(frame: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """The table with a distinct name for every column, and a named index made a column."""
    if len(frame) == 0:
        raise DataError("The table is empty: it has no rows of data. Check the file or filter.")
    if frame.columns.has_duplicates or any(isinstance(name, np.str_) for name in frame.columns):
        names = [str(name) if isinstance(name, str) else name for name in frame.columns]
        frame = frame.set_axis(distinct_names(names, range(len(names)), remarks), axis=1)
    if frame.index.name is not None and frame.index.name not in frame:
        frame = frame.assign(**{str(frame.index.name): frame.index})
    return frame


def listed_names(given: Any, names: Iterable[Any]) -> list[Any]:
    """The columns that a keyword names: one, or several in a list or between commas."""
    if isinstance(given, str) and "," in given and given not in names:
        return alike(given, names) or [word.strip() for word in given.split(",")]
    return as_list(given) or [None]


def column_named(
    frame: pd.DataFrame, name: Any, keyword: str, among: Iterable[Any] | None = None
) -> Any:
    """The column that the user named in a keyword, whatever its case and punctuation."""
    if not isinstance(name, Hashable) or isinstance(name, tuple | bool):
        raise DataError(f"{keyword}= takes the name of a column. The columns are {_names(frame)}.")
    among = list(frame.columns if among is None else among)
    matches = alike(name, among)
    if len(matches) != 1:
        raise DataError(
            f"There is no free column {name!r} for {keyword}=.{suggestion(name, among)} "
            f"The columns are {_names(frame)}."
        )
    return matches[0]


def _names(frame: pd.DataFrame) -> str:
    return listing(map(repr, frame.columns), most=15)


def choose_roles(
    frame: pd.DataFrame, given: Mapping[str, Any], required: Collection[str] = ()
) -> Roles:
    """Choose a column for each part in `given`.

    A value of None asks for a guess, and False says that there is no such column. A `Role` is a
    choice made on an earlier table, such as a log before its animals were joined to it, and keeps
    its reason. Anything else is what the user passed.
    """
    chooser = _Chooser(frame, given)
    for part in given:
        chooser.guess(part, required=part in required)
    return chooser.record()


def choose_wide_roles(
    frame: pd.DataFrame,
    given: Mapping[str, Any],
    spared: list[Any],
    remarks: Remarks,
    *,
    headless: bool,
    coded: bool = False,
) -> Roles:
    """Choose the columns of a table with a row for each animal, which must have its captures.

    `spared` columns hold a varying covariate, and are not occasions although they are numbered.
    `coded` histories hold the codes of sites.
    """
    chooser = _Chooser(frame, given)
    chooser.guess("id")
    chooser.guess("history")
    if headless and not chooser.has("history"):
        chooser.find_history_strings(coded=coded)
    if not chooser.has("history"):
        chooser.find_occasion_columns(spared, remarks, coded=coded)
    for part in given:
        chooser.guess(part)
    return chooser.record()


class _Chooser:
    """Hands out a table's columns, first those that were named. `free` lists the rest."""

    def __init__(self, frame: pd.DataFrame, given: Mapping[str, Any]) -> None:
        self.frame, self.free = frame, list(frame.columns)
        self.roles: dict[str, Role] = {}
        for part, value in given.items():
            if value is not None:
                role = value if isinstance(value, Role) else Role(value, Reason.NAMED)
                self.assign(part, role)

    def record(self) -> Roles:
        in_order = {part: self.roles[part] for part in PARTS if part in self.roles}
        return Roles(in_order, tuple(self.free))

    def has(self, part: str) -> bool:
        return part in self.roles and self.roles[part].column is not False

    def assign(self, part: str, role: Role) -> None:
        column = role.column
        if column is False:
            pass
        elif part == "id":
            column = [self._claim(name, part) for name in listed_names(column, self.free)]
        elif part == "history" and isinstance(column, Iterable) and not isinstance(column, str):
            column = [self._claim(name, part) for name in as_list(column)] or False
        elif PARTS[part].by_value and isinstance(column, Mapping) and column:
            column = {column_named(self.frame, x, part): as_list(yes) for x, yes in column.items()}
            tags = conventional(self.free, "id")  # A word among the tags may mean yes.
            self.free = [name for name in self.free if name not in column or name in tags]
        else:
            column = self._claim(column, part)
        self.roles[part] = role._replace(column=column)

    def _claim(self, name: Any, part: str) -> Any:
        name = column_named(self.frame, name, part, self.free)
        self.free.remove(name)
        return name

    def guess(self, part: str, *, required: bool = False) -> None:
        """Take the column with a usual name for a part, unless the part is already decided."""
        if part not in self.roles:
            matches = conventional(self.free, part) or rarer(self.free, part)
            if matches:
                self.assign(part, Role(self._only(matches, part), Reason.USUAL_NAME))
        if required and not self.has(part):
            raise DataError(
                f"No {part} column was found among {_names(self.frame)}. "
                f"Name it with {self._likely(part)}."
            )

    def _only(self, matches: list[Any], part: str) -> Any:
        if len(matches) == 1:
            return matches[0]
        possible = self._possible(matches, part)
        if part == "occasion" and len(possible) == 1:
            return possible[0]
        other = ""
        if part == "occasion":
            other = ", or list a season's and a visit's"
        elif part == "id" and possible in ([], matches):
            other = f", or pass id={matches} if an animal has several tags"
        raise DataError(
            f"Columns {' and '.join(map(repr, matches))} could each be the {part}. "
            f"Choose one, as in {part}={(possible or matches)[0]!r}{other}."
        )

    def _possible(self, names: list[Any], part: str) -> list[Any]:
        return [name for name in names if PARTS[part].possible(self.frame[name])]

    def _likely(self, part: str) -> str:
        """The keyword for a part, with the columns whose names and values suggest it."""
        hinted = [name for name in self.free if words_of(name) & PARTS[part].hints]
        names = self._possible([name for name in hinted if not words_of(name) & OF_PLACES], part)
        tags = [name for name in names if words_of(name) & TAGS]
        if part == "id" and len(tags) > 1:
            return f"id={tags} for several tags, with no_tag= for any placeholder"
        return f"{part}={(tags or names)[0]!r}" if names else f"{part}="

    def find_history_strings(self, *, coded: bool) -> None:
        """Take the column of history strings by its values, in a table that has no header."""
        marks = r"[\w.?]{2,}" if coded else r"[012.]{2,}"
        found = [
            name
            for name in self.free
            if all(re.fullmatch(marks, text) for text in distinct(self.frame[name])[1])
        ]
        if len(found) > 1:
            raise DataError(f"Columns {listing(found)} could each be the history. Pass history=.")
        if found:
            self.assign("history", Role(found[0], Reason.STRINGS))

    def find_occasion_columns(self, spared: list[Any], remarks: Remarks, *, coded: bool) -> None:
        """Take the numbered columns of captures, in the order of the table."""
        frame = self.frame
        spared = [name for each in spared for name in alike(each, self.free)]
        found = headers.capture_columns(
            frame, [x for x in self.free if x not in spared], coded=coded
        )
        for name in self.free:
            shared = shared_name(name)
            repeated = name != shared and headers.header_number(shared) is not None
            if repeated and headers.holds_captures(frame[[name]]):
                raise DataError(
                    f"The header repeats {shared!r}. Give every occasion its own name; if "
                    "the first row is data, pass header=False."
                )
        if not found:
            raise DataError(
                f"No captures were found among the columns {_names(frame)}. Name a history column "
                "such as 'ch', or two or more occasion columns, with history=; for a row per "
                f"capture, name {self._likely('occasion')} and {self._likely('id')}. If the first "
                "row is data, pass header=False."
                + ("" if coded else " If the columns hold the codes of sites, pass sites=True.")
            )
        in_time = found
        if headers.differ_by_number(found):
            in_time = sorted(found, key=lambda name: headers.header_number(name) or 0)
        self.assign("history", Role(found, Reason.NUMBERED, in_time))
        order = list(frame.columns)
        span = order[order.index(found[0]) : order.index(found[-1])]
        for name in self.free:
            numbered = name in span or headers.header_number(name)
            if numbered and name not in spared and headers.holds_captures(frame[[name]]):
                remarks.doubt_of(
                    "A column looks like an occasion, but is not named like the others and was "
                    "read as a covariate: {}. To count it, rename it or list the columns in "
                    "history=.",
                    repr(name),
                )
