"""Occasions that take several columns to name: a season and a visit, or a year, month and day."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, Remarks
from agecr.io.grid import CELLS
from agecr.reading import values
from agecr.reading.columns import Columns
from agecr.reading.names import alike, plain, words_of
from agecr.reading.parts.catalogue import conventional
from agecr.reading.roles.choose import column_named, listed_names, tidied
from agecr.reading.roles.record import Reason, Role
from agecr.reading.timing import dates
from agecr.reading.timing.ordering import in_order
from agecr.reading.timing.timeline import typed_labels
from agecr.records.primary import BY_DATE

_PARTS = {"year": {"year", "yr"}, "month": {"month", "mon", "mo"}, "day": {"day"}}
_VISIT = (
    r"(trap(ping)?|secondary|sampling)?(night|visit|day|pass|secondary|occasion|session)"
    r"(no|nr|number)?"
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]


@dataclass
class When:
    """The columns that say when: `column` alone, or in its `season`, or as the year of `parts`."""

    column: Any
    season: Any = None
    parts: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, primary: Any, frames: Sequence[pd.DataFrame], *, grouped: bool) -> When:
        """Read ``occasion=``. Several logs may each have one of the columns that it lists.

        Dates are built unasked only where they are to be `grouped` by more than their year.
        """
        names = [name for name in frames[0] if all(alike(name, frame) for frame in frames)]
        listed = [] if given is None else listed_names(given, names)
        if len(listed) > 1 and len(frames) == 1:
            table = tidied(frames[0], Remarks())
            listed = [column_named(table, name, "occasion") for name in listed]
        if len(listed) > 1 and all(alike(name, names) for name in listed):
            return cls._of_several([alike(name, names)[0] for name in listed])

        parts = date_parts(names)
        season = next(iter(alike(primary, names)), None) if isinstance(primary, str) else None
        by_night = len(parts) < 3 and season not in (None, *parts.values()) and visit_columns(names)
        if parts and (grouped or primary is not None) and not by_night:
            others = [name for name in conventional(names, "occasion") if name != season]
            if alike(parts["year"], listed) or (not listed and set(others) <= {parts["year"]}):
                return cls(parts["year"], None, parts)
        if (
            season is None
            and given is None
            and str(primary) in BY_DATE
            and (dated := _dated(names))
        ):
            return cls(dated[0] if len(dated) == 1 else None)
        if season is None:
            return cls(given)
        visits = [name for name in listed if not alike(name, [season])]
        visits = visits or visit_columns([name for name in names if name != season])[:1]
        return cls(visits[0], season) if visits else cls(given)

    @classmethod
    def _of_several(cls, names: list[Any]) -> When:
        parts = date_parts(names)
        if len(names) == 3 and len(parts) < 3 and not words_of(names[2]) & {"night", "visit"}:
            parts = dict(zip(_PARTS, names, strict=True))
        if len(parts) == len(names):
            return cls(parts["year"], None, parts)
        if len(names) > 2 or names[0] == names[1]:
            raise DataError(
                "occasion= takes one column; or a season's and a visit's; or a year's, a month's "
                "and a day's."
            )
        return cls(names[1], names[0])

    def role(self, chosen: Role, given: Any) -> Role:
        """The record of the occasion's column, with any others that complete it."""
        if self.parts:
            chosen = chosen._replace(keyword=list(self.parts.values()))
        elif self.season is not None:
            chosen = chosen._replace(keyword=[self.season, self.column])
        if given is None and self.column is not None:
            chosen = chosen._replace(reason=Reason.VISITS)
        return chosen

    def cells(self, columns: Columns) -> pd.Series:
        """One cell for each row, which is blank if any of its parts is."""
        own = columns.frame[columns.chosen("occasion")]
        if self.parts:
            parts = [columns.frame[columns.named(name, "occasion")] for name in self.parts.values()]
            return as_dates(parts)
        if self.season is None:
            return own
        season = columns.frame[columns.named(self.season, "occasion")]
        if dates.holds_dates(own, values.distinct(own)[1]):
            return own
        return _visits(season, own, columns)


def date_parts(names: Sequence[Any]) -> dict[str, Any]:
    """Find one column each for the year and the month, and any for the day."""
    found = {}
    for part, words in _PARTS.items():
        own = [name for name in names if words_of(name) & words]
        own = [name for name in own if plain(name) in words] or own
        own = [name for name in own if not words_of(name) & {"birth", "born", "hatch", "of"}]
        if len(own) != 1:
            break
        found[part] = own[0]
    return found if len(found) > 1 else {}


def visit_columns(names: Sequence[Any]) -> list[Any]:
    """Find the columns that may tell the visits of a season apart, dates first."""
    return _dated(names) + [name for name in names if re.fullmatch(_VISIT, plain(name))]


def _dated(names: Sequence[Any]) -> list[Any]:
    return [name for name in conventional(names, "occasion") if "date" in plain(name)]


def _distinct_rows(parts: list[pd.Series]) -> tuple[Array, list[tuple[str, ...]]]:
    codes, texts = zip(*map(values.distinct, parts), strict=True)
    shape = [len(each) for each in texts]
    row, keys = pd.factorize(np.ravel_multi_index(codes, shape))
    places = zip(*np.unravel_index(keys, shape), strict=True)
    return row, [tuple(own[i] for own, i in zip(texts, each, strict=True)) for each in places]


def _has_blank(cells: tuple[str, ...]) -> bool:
    return bool(values.among(cells, values.MISSING).any())


def as_dates(parts: list[pd.Series]) -> pd.Series:
    row, distinct = _distinct_rows(parts)
    texts = np.array(
        ["" if _has_blank(each) else _as_date(*each) for each in distinct], dtype=object
    )
    codes, names = pd.factorize(texts)
    cells = pd.Categorical.from_codes(codes[row], pd.Index(names, name=CELLS))
    return pd.Series(cells, parts[0].index, name=", ".join(str(part.name) for part in parts))


def _as_date(year: str, month: str, day: str = "1") -> str:
    if month[:3].lower() in _MONTHS:
        month = str(_MONTHS.index(month[:3].lower()) + 1)
    return "-".join(part.removesuffix(".0").zfill(2) for part in (year, month, day))


def _visits(season: pd.Series, visit: pd.Series, columns: Columns) -> pd.Series:
    """Label visits as ``2001:3``, in order; unless they are numbered through the whole study."""
    row, pairs = _distinct_rows([season, visit])
    whole = [pair for pair in pairs if not _has_blank(pair)]
    if len({own for _, own in whole}) == len(whole):
        return visit
    ranks = [
        _ranks([pair[i] for pair in whole], each, columns) for i, each in enumerate((season, visit))
    ]
    labels = {
        pair: ":".join(rank[x][1] for rank, x in zip(ranks, pair, strict=True)) for pair in whole
    }
    whole.sort(key=lambda pair: (ranks[0][pair[0]], ranks[1][pair[1]]))
    order = list(dict.fromkeys(labels[pair] for pair in whole))
    cells = pd.Categorical([labels.get(pair) for pair in pairs], order, ordered=True)
    return pd.Series(cells[row], visit.index, name=f"{season.name}, {visit.name}")


def _ranks(texts: list[str], column: pd.Series, columns: Columns) -> dict[str, tuple[int, str]]:
    """Each text's place in order of time, and its plainest spelling."""
    codes, cells = values.distinct(column)
    if not values.among(cells, values.MISSING).any():
        typed_labels(cells, codes, column, columns.findings)
    numbers = values.parse_numbers(texts, column.name, columns.findings)
    if np.isfinite(numbers).all():
        places = np.unique(numbers, return_inverse=True)[1]
        return {x: (i, f"{n:.12g}") for x, i, n in zip(texts, places, numbers, strict=True)}
    if getattr(column.dtype, "ordered", False):
        order = [str(label) for label in column.cat.categories]
    else:
        try:
            order = in_order(texts, columns.findings)
        except DataError as error:
            raise DataError(
                f"The order of the values of {column.name!r} cannot be told from their names. "
                "Number them, or give the visits as dates."
            ) from error
    return {text: (i, text) for i, text in enumerate(order)}
