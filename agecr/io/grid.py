"""A grid of cells to a table: find the header, and set aside titles and empty rows and columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from agecr.errors import DataError, Remarks, counted

# A test for the header row; or, where the file has none, any names given for the columns.
Header = Callable[[list[str]], bool] | Sequence[str]
HEAD_ROWS = 200
# Names the categories of a column that is categorical only to save room.
CELLS = "cells"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"


@dataclass
class Table:
    """Uninterpreted cells, indexed by their row in the file, and any `keywords` it implies."""

    frame: pd.DataFrame
    remarks: Remarks = field(default_factory=Remarks)
    semicolons: bool = False
    name: str = ""
    keywords: dict[str, Any] = field(default_factory=dict)


def cell_text(value: Any) -> str:
    """Write a cell as a spreadsheet shows it: trimmed, and 7.0 as 7."""
    if isinstance(value, str):
        return value.strip().strip("\ufeff\u200b")
    if isinstance(value, float | np.floating) and float(value).is_integer():
        # Past 15 digits a spreadsheet has rounded the number, and the notation should say so.
        return str(int(value)) if abs(float(value)) < 1e15 else f"{value:.16E}"
    return str(value)


def holds_labels(column: pd.Series) -> bool:
    """Tell whether the user made a column categorical."""
    return isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.categories.name != CELLS


def first_row(rows: Sequence[Sequence[Any]], header: Header) -> int:
    """Find where the table begins: at a row wide enough to be its header, preferring known names.

    With no header, only comments can be told from data.
    """
    filled = [[text for text in map(cell_text, row) if text] for row in rows]
    widths = [len(cells) for cells in filled if cells]
    if not widths:
        raise DataError("The file is empty. It needs a header and a row per animal or capture.")
    least = np.median(widths) / 2 if callable(header) else 0
    # Between spaces, the mark of a comment is a cell; it may also head a column of row numbers.
    usual = Counter(map(len, filter(None, rows))).most_common(1)[0][0]
    for row, cells in zip(rows, filled, strict=True):
        if cells[:1] == ["#"] and len(row) != usual:
            cells.clear()
    wide = [
        i
        for i, cells in enumerate(filled)
        if len(cells) > least and not re.match(r"#+ |##|sep=", cells[0])
    ] or [0]
    start = next((i for i in wide if callable(header) and header(filled[i])), wide[0])
    if callable(header) and start + 1 < len(rows) and joined_header(rows[start], rows[start + 1]):
        return start + 1
    return start


def joined_header(upper: Sequence[Any], lower: Sequence[Any]) -> list[str] | None:
    """Names such as ``2030_6`` from a header of two rows, or None if the rows are no such header.

    The upper row has numbered periods, each written once or on all its columns. The lower row has
    the visits within them, which come again in other periods. Other columns are named once.
    """
    upper, lower = ([cell_text(cell).removesuffix(".0") for cell in row] for row in (upper, lower))
    pairs, times = zip_longest(upper, lower, fillvalue=""), Counter(lower)
    names, period, visits = [], "", []
    for above, below in pairs:
        period = above or period
        is_visit = times[below] > 1 or re.fullmatch(rf"\D{{0,6}}\d\d?|{_MONTH}", below.lower())
        if below and is_visit and re.search(r"\d", period):
            names.append(f"{period}_{below}")
            visits.append((period, below))
        elif above and below and above != below:
            return None
        else:
            names.append(below or above)
            period = ""
    periods, within = {period for period, _ in visits}, {visit.lower() for _, visit in visits}
    nested = 1 < len(periods) < len(visits) and 1 < len(within) < len(visits)
    is_data = bool(within & {"0", "false", "no", "n", "na", ".", "-"})
    return names if nested and len(set(visits)) == len(visits) and not is_data else None


def is_familiar(row: Sequence[Any], header: Header) -> bool:
    return callable(header) and header([cell_text(cell) for cell in row])


def tabulate(
    head: Sequence[Sequence[Any]], columns: Sequence[Any], header: Header, remarks: Remarks
) -> pd.DataFrame:
    """Make a table of the columns of data that lie under the rows of `head`."""
    above, names = (head[:-1], head[-1]) if callable(header) else (head, header)
    if callable(header) and above and (joined := joined_header(above[-1], names)):
        above, names = above[:-1], joined
        remarks.notice(f"Rows {len(head) - 1} and {len(head)} were read together as the header.")
    if titles := sum(any(map(cell_text, row)) for row in above):
        place = f"the header on row {len(head)}" if callable(header) else "the data"
        remarks.notice(f"Skipped {counted(titles, 'row')} above {place}.")

    kept = []
    for position, cells in enumerate(columns):
        name = cell_text(names[position]) if position < len(names) else ""
        if name or not _blank(cells).all():
            unnamed = f"column_{position + 1}" if callable(header) else position
            kept.append((position, name or unnamed, cells))
    empty = np.arange(len(columns[0]))
    for cells in sorted(columns[1:], key=lambda cells: len(getattr(cells, "categories", ()))):
        empty = empty[_blank(cells[empty])]
    codes, alone = pd.factorize(columns[0][empty], use_na_sentinel=False)
    comment = np.array([re.match(r"#([ #]|$)", cell_text(x)) is not None for x in alone], bool)[
        codes
    ]
    if comment.any():
        remarks.notice(f"Skipped {counted(comment.sum(), 'comment line')} among the data.")
    empty = empty[comment | _blank(columns[0][empty])]
    used = np.delete(np.arange(len(columns[0])), empty)
    rows = pd.Index(used + len(head) + 1)
    labels = distinct_names([name for _, name, _ in kept], [i for i, _, _ in kept], remarks)
    series = (
        pd.Series(cells[used] if len(empty) else cells, rows, cells.dtype, copy=False)
        for _, _, cells in kept
    )
    return pd.DataFrame(dict(zip(labels, series, strict=True)), index=rows, copy=False)


def _blank(cells: Any) -> Any:
    codes, values = pd.factorize(cells, use_na_sentinel=False)
    return np.array([not cell_text(value) for value in values], dtype=bool)[codes]


def distinct_names(names: list[Any], positions: Sequence[int], remarks: Remarks) -> list[Any]:
    """Tell columns that share a name apart by their place. None keeps the shared name."""
    times = Counter(names)
    renamed = [
        f"{name} (column {position + 1})" if times[name] > 1 else name
        for name, position in zip(names, positions, strict=True)
    ]
    for name, new in zip(names, renamed, strict=True):
        if times[name] > 1:
            remarks.notice_of("Columns that share a header were renamed {}.", repr(new))
    return renamed


def shared_name(name: Any) -> Any:
    """The name that a column had before `distinct_names`."""
    return re.sub(r" \(column \d+\)$", "", name) if isinstance(name, str) else name
