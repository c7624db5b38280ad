"""Splits text in which every line is a full row, making a string only of each distinct cell.

It gives the cells that the ``csv`` module would, or declines. pandas' parser is no help here: it
makes a string of every tag, and pads short rows in silence.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from agecr.arrays import Array, group_rows
from agecr.io.grid import CELLS

_NEWLINE, _QUOTE, _SPACE = b'\n" '
# Cells are compared eight bytes at a time, as integers. These keep the first 0 to 8 of them.
_KEEP = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype="<u8")
_LONGEST = 64
_FEW = 4096


def regular_columns(
    text: str, delimiter: str, n_head: int, width: int
) -> list[pd.Categorical] | None:
    """The columns under the first `n_head` lines, or None if the text is irregular."""
    content = b"".join([b"\n", text.rstrip("\n").encode(), b"\n", bytes(_LONGEST)])
    marks = np.frombuffer(content, dtype=np.uint8)
    is_edge = marks == _NEWLINE
    n_rows = np.count_nonzero(is_edge) - 1 - n_head
    is_edge |= marks == ord(delimiter)
    edges = np.flatnonzero(is_edge)
    quoted, spaced = b'"' in content, b" " in content
    if quoted:
        quotes = np.flatnonzero(marks == _QUOTE)
        within = np.searchsorted(quotes, edges) % 2 == 1
        if (marks[edges[within]] == _NEWLINE).any() or not _enclose_cells(marks, quotes, delimiter):
            return None
        edges = edges[~within]
    # The rows fill the last of the edges, and every row ends with a line.
    first = len(edges) - 1 - n_rows * width
    if n_rows < 1 or first < 0 or content.count(b"\n", 0, edges[first]) != n_head:
        return None
    if (marks[edges[first::width]] != _NEWLINE).any():
        return None

    columns, stop = [], edges[first:-1:width]
    for i in range(first + 1, first + 1 + width):
        start, stop = stop + 1, np.ascontiguousarray(edges[i::width])
        while spaced and (padded := marks[start] == _SPACE).any():
            start = start + padded
        enclosed = marks[start] == _QUOTE if quoted else False
        columns.append(_cells(content, start + enclosed, stop - start - 2 * enclosed))
    return columns


def _enclose_cells(marks: Array, quotes: Array, delimiter: str) -> bool:
    """Tell whether each pair of quotation marks stands round one whole cell."""
    outside = np.append(marks[quotes[::2] - 1], marks[quotes[1::2] + 1])
    padded = (marks[quotes[::2] + 1] == _SPACE).any()
    return bool(np.isin(outside, (ord(delimiter), _NEWLINE)).all() and not padded)


def _cells(content: bytes, start: Array, length: Array) -> pd.Categorical:
    longest = length.max()
    if longest > _LONGEST:
        spans = zip(start.tolist(), (start + length).tolist(), strict=True)
        codes, cells = pd.factorize(np.array([content[i:j] for i, j in spans], dtype=object))
        lines = b"\n".join([*cells, b""])
    else:
        words = np.ndarray(len(content) - 7, "<u8", content, strides=(1,))
        if longest <= 8:
            codes, cells = _numbered(words[start] & _KEEP[length])
        else:
            keys = [
                words[start + i] & _KEEP[np.clip(length - i, 0, 8)] for i in range(0, longest, 8)
            ]
            codes, member = group_rows(keys, len(start))
            cells = np.column_stack([key[member] for key in keys])
        padded = np.column_stack([cells, np.full(len(cells), _NEWLINE, dtype="<u8")])
        lines = padded.astype("<u8").tobytes().translate(None, b"\0")
    strings = np.fromiter(lines.decode().split("\n"), dtype=object, count=len(cells))
    texts = pd.Index(strings, dtype=object, name=CELLS, copy=False)
    # pandas would hash every tag again to prove them distinct, unless it still has this shortcut.
    as_dtype = getattr(pd.CategoricalDtype, "_from_fastpath", pd.CategoricalDtype)
    return pd.Categorical.from_codes(codes, dtype=as_dtype(texts, False), validate=False)


def _numbered(keys: Array) -> tuple[Array, Array]:
    """Number the keys in order of appearance, with a hash table of a size that suits them.

    Most columns have few distinct cells, and a small table stays in cache. Tags would outgrow it.
    """
    sample = keys[:: len(keys) // _FEW + 1]
    many = len(pd.unique(sample)) > len(sample) / 2
    codes, distinct = pd.factorize(keys, size_hint=len(keys) // 2 if many else _FEW)
    return codes, distinct
