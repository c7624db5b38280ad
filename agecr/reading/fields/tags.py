"""Tags to animals. Records that share a tag, in any of the tag columns, are one animal."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.findings import Findings

_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d\d+")


@dataclass
class Tags:
    """The tags on each row: `codes` has a column for each tag column, with -1 for none."""

    codes: Array
    names: Array

    def take(self, rows: Array) -> Tags:
        return Tags(self.codes[rows], self.names)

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
    if merging := several or blank.any():
        merged, names = pd.factorize(np.where(blank, np.nan, names))
        codes = merged[codes]
    tags = Tags(codes, names)
    _question_twins(tags, names.tolist() if merging else texts, findings)
    return tags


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
            "log, leave its rows out with no_tag=.",
            column,
        )
    return codes, texts


def _question_twins(tags: Tags, names: list[str], findings: Findings) -> None:
    joined = "\n" + "\n".join(names)
    one_case = joined == joined.upper() or joined == joined.lower()
    if one_case and joined.isascii() and not any(x in joined for x in (" ", "\n0", ".")):
        return
    keys = pd.Series(["".join(x.casefold().split()).lstrip("0").removesuffix(".0") for x in names])
    twins = (keys.duplicated(keep=False) & (keys != "")).to_numpy()
    if twins.any():
        apart = pd.Series(tags.owners[twins]).groupby(keys[twins].to_numpy()).transform("nunique")
        twins = np.flatnonzero(twins)[apart.to_numpy() > 1]
        twins = twins[np.argsort(pd.factorize(keys.iloc[twins])[0], kind="stable")]
        places = (f"{str(tags.names[i])!r} on {_first_row(tags, i, findings)}" for i in twins)
        if len(twins):
            findings.doubt(
                "Tags that differ only in case, spaces or zeros were kept as different "
                f"animals: {listing(places, len(twins), most=6)}. If they are one animal, spell "
                "them alike."
            )


def _first_row(tags: Tags, tag: int, findings: Findings) -> str:
    return findings.where(np.flatnonzero((tags.codes == tag).any(axis=1))[:1])


def tagged_rows(tags: Tags, findings: Findings) -> Array:
    """Find the rows that have a tag, and count the others."""
    tagged = tags.first >= 0
    if not tagged.any():
        raise DataError("Every tag is blank. Name the column that identifies animals with id=.")
    if not tagged.all():
        findings.doubt(
            f"Left out {counted((~tagged).sum(), 'capture')} with a blank tag: "
            f"{findings.where(~tagged)}. To count an animal, give it a tag of its own."
        )
    return tagged


def numbered(owner: Array) -> tuple[Array, Array]:
    """Number the animals in order of appearance. Give each row's animal, and each's first row."""
    first = np.full(owner.max() + 1, len(owner))
    np.minimum.at(first, owner, np.arange(len(owner)))
    is_first = np.zeros(len(owner) + 1, dtype=bool)
    is_first[first] = True
    return (np.cumsum(is_first) - 1)[first][owner], np.flatnonzero(is_first[:-1])
