"""Tags to animals. Records that share a tag, in any of the tag columns, are one animal."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype

from agecr.arrays import Array
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.findings import Findings

_NOT_DIGITS = bytes(set(range(256)) - set(b"0123456789\n"))
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d\d+")


@dataclass
class Tags:
    """The tags on each row: `codes` has a column for each tag column, with -1 for none.

    The last `n_invented` of the `names` were made up for rows that have no tag.
    """

    codes: Array
    names: Array
    n_invented: int = 0

    def take(self, rows: Array) -> Tags:
        return Tags(self.codes[rows], self.names, self.n_invented)

    @property
    def untagged(self) -> Array:
        """Whether each row had no tag, even if it has since been given a name."""
        return (self.first < 0) | (self.first >= len(self.names) - self.n_invented)

    def without(self, placeholders: Array) -> Tags:
        """The same rows, where the names of a mask count as no tag."""
        if not placeholders.any():
            return self
        renumbered = np.append(np.where(placeholders, -1, np.cumsum(~placeholders) - 1), -1)
        return Tags(renumbered[self.codes], self.names[~placeholders])

    def with_invented_names(self) -> Tags:
        """The same rows, with a name of its own for each that has no tag."""
        rows = np.flatnonzero(self.first < 0)
        if not len(rows):
            return self
        codes = self.codes.copy()
        codes[rows, 0] = len(self.names) + np.arange(len(rows))
        taken = set(self.names.tolist())
        unused = (name for i in count(1) if (name := f"(no tag {i})") not in taken)
        invented = np.fromiter(unused, dtype=object, count=len(rows))
        return Tags(codes, np.concatenate([self.names, invented]), len(rows))

    @property
    def first(self) -> Array:
        """Each row's first tag."""
        if self.codes.shape[1] == 1:
            return self.codes[:, 0]
        return self.codes[np.arange(len(self.codes)), (self.codes >= 0).argmax(axis=1)]

    def written(self) -> Array:
        """Each row's first tag as text, or as the integer that it was stored as."""
        written = (
            self.names[self.first] if len(self.names) else np.full(len(self.codes), "", object)
        )
        if self.names.dtype == object:
            written[self.first < 0] = ""
        return written

    @cached_property
    def lines(self) -> str:
        """The names that are text, each between line ends, so that all can be searched at once."""
        return "\n" + "\n".join(self.names.tolist()) + "\n" if self.names.dtype == object else ""

    @cached_property
    def has_words(self) -> bool:
        """Whether any name has no digit."""
        return b"\n\n" in self.lines.encode(errors="replace").translate(None, _NOT_DIGITS)

    @cached_property
    def owners(self) -> Array:
        """For each tag, the number of a tag of its animal, the same for all that are linked."""
        if self.codes.shape[1] == 1:
            return np.arange(len(self.names))
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        row, column = np.nonzero(self.codes >= 0)
        ends = self.first[row].astype(np.int32), self.codes[row, column].astype(np.int32)
        links = coo_array((np.ones(len(row)), ends), shape=(len(self.names),) * 2)
        return np.asarray(connected_components(links, directed=False)[1])


def read_tags(columns: list[pd.Series], no_tag: Any, findings: Findings) -> Tags:
    """Read tags, which stay text unless a single column stores them as integers."""
    several = len(columns) > 1
    if not several and no_tag is None and is_integer_dtype(columns[0]) and not columns[0].hasnans:
        codes, names = pd.factorize(np.array(columns[0].tolist()))
        return Tags(codes[:, None], names)

    texts: list[str] = []
    places = []
    words = frozenset(
        cell_text(word).lower() for word in values.as_list(no_tag) if word is not None
    )
    for column in columns:
        codes, own = _texts(column, words, findings)
        places.append(codes + len(texts))
        texts += own
    names = np.fromiter(texts, dtype=object, count=len(texts))
    blank = np.zeros(len(names), dtype=bool) if all(texts) else names == ""
    if no_tag is not None or several:
        # Among several columns a missing tag is ordinary, and "NA" would join all who lack one.
        blank |= values.among(texts, words | (values.MISSING if several else set()))
    codes = np.column_stack(places)
    if several or blank.any():
        merged, names = pd.factorize(np.where(blank, np.nan, names))
        codes = merged[codes]
    return Tags(codes, names)


def _texts(
    column: pd.Series, no_tag: frozenset[str], findings: Findings
) -> tuple[Array, list[str]]:
    codes, texts = values.distinct(column)
    joined = "".join(texts)
    if not joined.isascii() or "." in joined:  # One tag may be stored in two ways.
        forms = np.array([unicodedata.normalize("NFC", str(text)) for text in texts], dtype=object)
        merged, forms = pd.factorize(forms)
        codes, texts = merged[codes], forms.tolist()
    if "+" in joined:
        rounded = np.array([_ROUNDED.fullmatch(text) is not None for text in texts])
        findings.problem(
            (rounded & ~values.among(texts, no_tag))[codes],
            "A tag was rounded to scientific notation, as spreadsheets do to long numbers",
            "Its digits are lost: format the column as text and enter the tags again; or, in a "
            "log, list it in no_tag= and leave its rows out with untagged='ignored'.",
            column,
        )
    return codes, texts


def numbered(owner: Array) -> tuple[Array, Array]:
    """Each row's animal, numbered in order of appearance, and each animal's first row."""
    first = np.full(owner.max() + 1, len(owner))
    np.minimum.at(first, owner, np.arange(len(owner)))
    is_first = np.zeros(len(owner) + 1, dtype=bool)
    is_first[first] = True
    return (np.cumsum(is_first) - 1)[first][owner], np.flatnonzero(is_first[:-1])
