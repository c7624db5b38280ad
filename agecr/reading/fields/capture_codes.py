"""Capture marks, as history strings or as columns, to a matrix of 0, 1 and 2 (not released)."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.limits import require_memory_to_read, require_shape
from agecr.reading import values
from agecr.reading.findings import Findings

_BLANK, _UNSAMPLED, _INVALID = -1, -2, -3
_CHARACTERS = np.full(256, _INVALID, dtype=np.int8)
_CHARACTERS[list(b"012.")] = [0, 1, 2, _UNSAMPLED]
_WORDS = (
    dict.fromkeys(values.MISSING, _UNSAMPLED)
    | dict.fromkeys(values.NO, 0)
    | dict.fromkeys(values.YES, 1)
    | {"": _BLANK}
)
SITES_REMEDY = "If the marks are the codes of sites or states, pass sites=True."
_DOT_REMEDY = (
    "Write 0; and if some groups could not be caught on some occasions, say which with sampled=."
)


def from_strings(
    column: pd.Series, n_occasions: int | None, findings: Findings, sites: list[str] | None = None
) -> Array:
    """Read histories such as ``"0101"``. The codes of `sites` are numbered from 1."""
    codes, texts = values.distinct(column)
    if sites is None and (marks := _regular(texts, len(codes), n_occasions)) is not None:
        return marks[codes]
    # Spreadsheets protect leading zeros with '0101 or ="0101".
    texts = [re.sub(r"""^=?["']|["']$|\s""", "", text) for text in texts]

    def refuse(bad: list[bool] | Array, what: str, remedy: str) -> None:
        findings.problem(np.asarray(bad)[codes], what, remedy, column)

    # Among the codes of sites, 0E0 is a history.
    notation = r"\d([.,]\d+)?[eE]\+?\d+" if sites is None else r"\d([.,]\d+[eE]\+?|[eE]\+)\d+"
    rounded = np.array([bool(re.fullmatch(notation, text)) for text in texts])
    allowed = set("012." if sites is None else ["0", ".", *sites])
    blank = values.among(texts, values.MISSING)
    foreign = np.array([not set(text) <= allowed for text in texts]) & ~rounded & ~blank
    refuse(
        rounded,
        "A history is in scientific notation, because a spreadsheet took it for a number",
        "Its digits are lost: format the column as text and enter the histories again.",
    )
    refuse(blank, "A history is blank", "Fill it in, or remove the row.")
    refuse(
        foreign,
        "A history has marks other than 0, 1 and 2 (caught and not released)"
        if sites is None
        else "A history has marks that are neither letters nor digits",
        f"Correct it. {SITES_REMEDY}" if sites is None else "Correct it.",
    )
    usable = ~(rounded | blank | foreign)
    if n_occasions is not None:
        texts = _restore_zeros(texts, usable, codes, column, n_occasions, findings)
    length = np.array([len(text) for text in texts])
    lengths = Counter(length[codes][usable[codes]].tolist())
    width = n_occasions or (lengths.most_common(1)[0][0] if lengths else 0)
    refuse(
        usable & (length != width),
        f"Histories are of unequal length, where {width} marks are expected"
        if len(lengths) > 1
        else f"Histories do not have the length of occasions=, which lists {width}",
        "Correct the history or occasions=."
        if n_occasions
        else "If a spreadsheet dropped leading zeros, pass occasions= to have them put back.",
    )
    require_shape(len(codes), width)
    # Rows already reported are given a harmless history, so that other checks can go on.
    good = usable & (length == width)
    joined = "".join(text if ok else "1" * width for text, ok in zip(texts, good, strict=True))
    if sites is None:
        marks = _CHARACTERS[np.frombuffer(joined.encode(), np.uint8)]
    else:
        points, place = np.unique(
            np.frombuffer(joined.encode("utf-32-le"), "<u4"), return_inverse=True
        )
        number = {"0": 0, ".": _UNSAMPLED} | {code: i + 1 for i, code in enumerate(sites)}
        marks = np.array([number.get(chr(point), 0) for point in points], dtype=np.int32)[place]
    marks = marks.reshape(len(texts), width)[codes]
    if width == 0:
        findings.raise_problems()
    dots = (marks == _UNSAMPLED) & (marks[good[codes]] > 0).any(axis=0)
    findings.problem(dots.any(axis=1), "A history has '.' (not sampled)", _DOT_REMEDY, column)
    return np.maximum(marks, 0)


def _regular(texts: list[str], n_rows: int, width: int | None) -> Array | None:
    """Read histories at once, if all have the right length and only the marks 0, 1 and 2."""
    width = width or len(texts[0])
    if not width or set(map(len, texts)) != {width}:
        return None
    marks = np.frombuffer("".join(texts).encode(errors="replace"), np.uint8) - ord("0")
    if marks.max() > 2:
        return None
    require_shape(n_rows, width)
    return marks.view(np.int8).reshape(len(texts), width)


def _restore_zeros(
    texts: list[str], usable: Array, codes: Array, column: pd.Series, width: int, findings: Findings
) -> list[str]:
    """Pad short histories, unless a surviving leading zero shows that none were dropped."""
    short = usable & np.array([len(text) < width and text.isdigit() for text in texts])
    if short.any() and any(text.startswith("0") and text != "0" for text in texts):
        as_text = np.array([isinstance(cell, str) for cell in column])
        short[codes[as_text]] = False
    if not short.any():
        return texts
    findings.doubt(
        f"Padded {short[codes].sum():,} short histories with leading zeros, to {width} occasions: "
        f"{findings.where(short[codes], column)}."
    )
    return [text.zfill(width) if pad else text for text, pad in zip(texts, short, strict=True)]


def from_columns(frame: pd.DataFrame, findings: Findings, *, blanks: bool) -> Array:
    """Read a column for each occasion. With `blanks`, a table of only ones and blanks is valid."""
    require_shape(*frame.shape)
    if (plain := _plain_marks(frame)) is not None:
        return plain
    require_memory_to_read(5 * frame.size)
    marks = np.empty(frame.shape, dtype=np.int8, order="F")
    for i in range(frame.shape[1]):
        codes, texts = values.distinct(frame.iloc[:, i])
        marks[:, i] = np.array([_mark(text) for text in texts], dtype=np.int8)[codes]
    if blanks and (marks == _BLANK).any() and not (marks == 0).any():
        findings.doubt("The capture columns have no zeros, so blank cells were read as not caught.")
        marks[marks == _BLANK] = 0
    invalid = marks == _INVALID
    missing = (marks < 0) & ~invalid & (marks > 0).any(axis=0)
    for bad, what, remedy in (
        (
            invalid,
            "needs 0, 1 or 2 (caught and not released)",
            f"Correct it, or remove totals. {SITES_REMEDY}",
        ),
        (missing, "has a missing capture mark", _DOT_REMEDY),
    ):
        for i in np.flatnonzero(bad.any(axis=0))[:10]:
            findings.problem(
                bad[:, i], f"Column {frame.columns[i]!r} {what}", remedy, frame.iloc[:, i]
            )
    marks[(invalid | missing).any(axis=1)] = 1
    return np.ascontiguousarray(np.maximum(marks, 0))


def _plain_marks(frame: pd.DataFrame) -> Array | None:
    """Read booleans or integers at once, if all are 0, 1 or 2."""
    kinds = set(frame.dtypes)
    if len(kinds) != 1 or not isinstance(kind := kinds.pop(), np.dtype) or kind.kind not in "biu":
        return None
    cells = frame.to_numpy()
    return cells.astype(np.int8, order="C") if cells.min() >= 0 and cells.max() <= 2 else None


def _mark(text: str) -> int:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    return int(text[0]) if re.fullmatch(r"[012]([.,]0{1,2})?", text) else _INVALID
