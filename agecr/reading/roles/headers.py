"""Headers: how to tell one from data, and the numbered ones that stand for occasions."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from agecr.errors import DataError
from agecr.io.grid import cell_text
from agecr.reading.names import TAGS, plain, words_of
from agecr.reading.parts.catalogue import conventional, rarer
from agecr.reading.values import MISSING, NO, YES, among, distinct
from agecr.records.dates import YEARS

_NUMBERED = re.compile(r"([^\W\d]*)[ ._-]?([0-9]{1,9})(?:\.0)?()")
_YEAR_AND_MORE = re.compile(r"([^\W\d]*)[ ._-]?((?:1[89]|2[01])\d\d)([ ._-]?[^\W\d_]+|[_:]\d\d?)")
# Columns that differ by these are visits of one year, and not different things.
_WITHIN_A_YEAR = (
    r"\d+|[a-f]|spring|summer|autumn|fall|winter|wet|dry"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t?ember|ober)?"
)


def _parts(name: Any) -> re.Match[str] | None:
    text = cell_text(name)
    return _NUMBERED.fullmatch(text) or _YEAR_AND_MORE.fullmatch(text)


def header_number(name: Any) -> int | None:
    """The number in a header, such as 1998 in ``y1998`` or ``1998_spring``."""
    return int(match[2]) if (match := _parts(name)) else None


def differ_by_number(names: Iterable[Any]) -> bool:
    """Tell whether some headers are all numbered, and end alike."""
    endings = {(match := _parts(name)) and plain(match[3]) for name in names}
    return None not in endings and len(endings) == 1


def _families(names: Iterable[Any], pattern: re.Pattern[str]) -> list[list[Any]]:
    """Find sets of numbered headers that begin and end alike."""
    families = defaultdict(list)
    for name in names:
        if match := pattern.fullmatch(cell_text(name)):
            ending = "" if re.fullmatch(_WITHIN_A_YEAR, plain(match[3])) else plain(match[3])
            families[match[1].casefold().rstrip("_"), ending].append(name)
    return [family for family in families.values() if len(family) > 1]


def is_header(cells: list[str], named: Iterable[str]) -> bool:
    """Tell whether a row has the names that a header would have."""
    wanted = set(map(plain, named))
    if wanted and len(wanted & set(map(plain, cells))) >= min(len(wanted), 2):
        return True
    dated = conventional(cells, "occasion") or rarer(cells, "occasion")
    if dated and any(words_of(cell) & {"id", *TAGS} for cell in cells):
        return True
    if conventional(cells, "history"):
        return True
    if conventional(cells, "id") and (conventional(cells, "occasion") or len(cells) > 2):
        return True
    families = _families(cells, _NUMBERED) or _families(cells, _YEAR_AND_MORE)
    return any(map(_names_occasions, families))


def _names_occasions(family: list[str]) -> bool:
    """Tell numbered headers from a row of data: bare numbers must be 1, 2, 3 or rising years."""
    if not family[0][0].isdigit():
        return True
    numbers = [header_number(name) or 0 for name in family]
    rising = numbers == sorted(set(numbers) if differ_by_number(family) else numbers)
    return rising and (numbers[0] > YEARS[0] or numbers == list(range(1, len(numbers) + 1)))


def holds_captures(frame: pd.DataFrame) -> bool:
    """Tell whether some columns hold, for the most part, zeros and ones."""
    good = total = 0
    for name in frame.columns:
        codes, texts = distinct(frame[name].iloc[:1000])
        good += among(texts, YES | NO)[codes].sum()
        total += (~among(texts, MISSING))[codes].sum()
    return good > 0.6 * total


def holds_codes(frame: pd.DataFrame) -> bool:
    """Tell whether some columns hold a few codes, among zeros or blanks."""
    texts = {text for name in frame for text in distinct(frame[name].iloc[:1000])[1]}
    measured = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", text) for text in texts)
    return (
        bool(texts & {"0", "0.0", "0,0", "0.00", "0E+00", "0.00E+00", ""})
        and len(texts) <= 64
        and not measured
    )


def capture_columns(
    frame: pd.DataFrame, free: list[Any], *, endings: bool = True, coded: bool = False
) -> list[Any]:
    """The numbered columns of zeros and ones, if there is one such set.

    Those with `endings` after their years come second. `coded` columns hold the codes of sites.
    """
    holds = holds_codes if coded else holds_captures
    for pattern in (_NUMBERED, _YEAR_AND_MORE)[: 1 + endings]:
        families = [names for names in _families(free, pattern) if holds(frame[names])]
        if len(families) > 1:
            options = " or ".join(f"{names[0]!r} to {names[-1]!r}" for names in families)
            raise DataError(f"The captures could be in columns {options}. List them in history=.")
        if families:
            return families[0]
    return []
