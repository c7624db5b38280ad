"""Which rows count: those that ``where=`` keeps, and those that are captures of live animals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.reading import values
from agecr.reading.columns import Columns
from agecr.reading.names import alike, plain, same_but_for_a_slip, spelt


def split_where(where: Any, animals: pd.DataFrame | None, columns: Columns) -> tuple[dict, dict]:
    """Sort conditions into those on the table itself, and those on the table of animals."""
    if where is not None and not isinstance(where, Mapping):
        raise DataError("where= takes columns and the values to keep, as in {'species': 'AA'}.")
    where = dict(where or {})
    joined = [] if animals is None else animals.columns
    later = {name: wanted for name, wanted in where.items() if alike(name, joined)}
    later = {name: wanted for name, wanted in later.items() if not alike(name, columns.frame)}
    return {name: wanted for name, wanted in where.items() if name not in later}, later


def wanted_rows(columns: Columns, where: Mapping[Any, Any], tags: list[Any]) -> tuple[Array, bool]:
    """Find the rows to keep, and tell whether any animal keeps only some of its rows."""
    findings, frame = columns.findings, columns.frame
    keep, blank = np.ones(len(frame), dtype=bool), np.zeros(len(frame), dtype=bool)
    for name, wanted in where.items():
        column = frame[columns.named(name, "where")]
        found, absent = values.matching(column, wanted)
        if not found.any():
            raise DataError(
                f"where= keeps no row: {column.name!r} is never {wanted!r}. It has "
                f"{_values(column)}."
            )
        if absent:
            findings.doubt(f"where= lists {absent}, which {column.name!r} never is.")
        keep &= found
        blank |= ~found & values.matching(column, None)[0]
    if not keep.any():
        raise DataError("where= keeps no row: none meets all its conditions. Loosen one.")
    if keep.all():
        return keep, False

    of_kept = np.zeros(len(frame), dtype=bool)
    for name in tags:
        codes, texts = values.distinct(frame[name])
        has_kept = np.bincount(codes[keep], minlength=len(texts)) > 0
        of_kept |= ~keep & (has_kept & ~values.among(texts, values.MISSING))[codes]
    some = f", {of_kept.sum():,} of them of animals that it keeps" if of_kept.any() else ""
    findings.notice(f"where= left out {counted((~keep).sum(), 'row')}{some}.")
    if place := findings.where(of_kept & blank):
        findings.doubt(
            f"where= left out captures of animals that it keeps, because a cell is blank: {place}. "
            "They count as misses. To keep whole animals, read all rows and take a subset()."
        )
    for name, wanted in where.items():
        column = frame[columns.named(name, "where")]
        if slips := _slips(column, wanted, of_kept):
            rows = values.matching(column, slips)[0]
            wider = {**where, name: values.as_list(wanted) + slips}
            findings.doubt(
                f"where= left out {counted(rows.sum(), 'row')} with {listing(map(repr, slips))}, "
                f"which looks like a slip: {findings.where(rows)}. Captures left out count as "
                f"misses. To keep them, pass where={wider}."
            )
    return keep, bool(of_kept.any())


def _slips(column: pd.Series, wanted: Any, of_kept: Array) -> list[str]:
    """List the values that are a wanted one but for punctuation, or rare near spellings of one.

    A near spelling has to be on rows of animals that are kept.
    """
    codes, texts = values.distinct(column)
    words = [word for word in values.as_list(wanted) if isinstance(word, str) and plain(word)]
    rows = np.bincount(codes, minlength=len(texts))
    found = np.bincount(codes[values.matching(column, wanted)[0]], minlength=len(texts))
    near = (np.bincount(codes[of_kept], minlength=len(texts)) > 0) & (rows < found.sum() / 4)

    def is_slip(i: int, word: str) -> bool:
        return same_but_for_a_slip(texts[i], word) and (near[i] or plain(texts[i]) == plain(word))

    unwanted = np.flatnonzero(found == 0)[:1000]
    return [str(texts[i]) for i in unwanted if any(is_slip(i, word) for word in words[:20])]


def _values(column: pd.Series) -> str:
    return listing((repr(str(text)) for text in values.distinct(column)[1]), most=12)


def marked(columns: Columns, role: str) -> Array:
    """Find the rows that say yes to a role: in a yes-or-no column, or by the values listed."""
    chosen, findings = columns.chosen(role), columns.findings
    rows = np.zeros(len(columns.frame), dtype=bool)
    if not isinstance(chosen, dict):
        return rows if chosen is None else values.flags(columns.frame[chosen], findings, role)
    for name, wanted in chosen.items():
        found, absent = values.matching(columns.frame[name], wanted)
        if absent:
            findings.doubt(
                f"{role}= lists {absent}, which {name!r} never is. "
                f"It has {_values(columns.frame[name])}."
            )
        rows |= found
    return rows


def refuse_misses(columns: Columns) -> None:
    """Refuse a log with a column that says, in so many words, that some rows are no captures."""
    if columns.roles.declined("captured") or columns.chosen("captured") is not None:
        return
    for name in spelt(columns.covariates, "captured|caught|detected|seen"):
        codes, texts = values.distinct(columns.frame[name])
        columns.findings.problem(
            values.among(texts, values.NO)[codes],
            f"Every row of a capture log is a capture, but column {name!r} says otherwise",
            f"Pass captured={name!r}, or captured=False if it means something else.",
        )


def captured_rows(columns: Columns, lacking: Mapping[Any, list[str]]) -> Array:
    """Find the captures among rows for misses. A table without the column has only captures."""
    chosen, findings = columns.chosen("captured"), columns.findings
    if chosen is None:
        return np.ones(len(columns.frame), dtype=bool)
    names = list(chosen) if isinstance(chosen, dict) else [chosen]
    unasked = np.zeros(len(columns.frame), dtype=bool)
    if tables := lacking.get(names[0]):
        unasked = np.asarray(findings.rows.isin(tables, level=0))
    if isinstance(chosen, dict):
        return marked(columns, "captured") | unasked

    codes, texts = values.distinct(columns.frame[chosen])
    counts = values.parse_numbers(texts, chosen, findings)
    if (counts[~np.isnan(counts)] >= 0).all() and (counts > 1).any():  # Detections were counted.
        texts = [str(int(n > 0)) if n == n else text for n, text in zip(counts, texts, strict=True)]
    cells = pd.Series(np.array(texts, dtype=object)[codes], name=chosen)
    blank = values.among(texts, values.MISSING)[codes] & ~unasked
    if blank.any() and values.among(texts, values.NO).any():
        findings.doubt(
            f"A blank in {chosen!r} was read as a miss: {findings.where(blank)}. If the animal "
            "could not have been caught then, say who could with sampled=."
        )
    return values.flags(cells, findings, "captured") | unasked
