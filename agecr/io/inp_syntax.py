"""The syntax of MARK's ``.inp`` files: comments, and records that end with a semicolon."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agecr.arrays import Array
from agecr.errors import DataError, Remarks, listing
from agecr.limits import MAX_RECORDS, require_memory_to_read, require_within

FORMAT_VERSION = 3
LONGEST_LINE = 240  # MARK's limit.
_GROUP_LABEL = re.compile(r"\s*glabel\s*\(\s*(\d{1,6})\s*\)\s*=(.*)", re.IGNORECASE | re.DOTALL)
_HEADER = re.compile(r"\s*agecr format (\d{1,9})\s(.*)", re.DOTALL)
_RECORD = re.compile(r"(?<!\S)[01.]{2,}\s+-?\d[-\d.\s]{0,9999};")
_OTHER_KINDS = re.compile(
    r"^[ \t]*(nest\s+survival|recovery\s+matrix|known\s+fate)\s+group\b",
    re.IGNORECASE | re.MULTILINE,
)


@dataclass
class MarkFile:
    """The records of a file: each has a history, then one text cell for each number."""

    lines: Array
    histories: Array
    cells: Array
    comments: list[str]
    header: dict[str, Any] | None
    remarks: Remarks = field(default_factory=Remarks)
    group_labels: dict[int, str] = field(default_factory=dict)


def looks_like_mark(text: str) -> bool:
    """Tell a MARK file that has been given another extension."""
    return (
        re.match(r"\s*(/\*|(?i:glabel)\s*\(|[01.]{2,}[ \t]+-?\d[-\d. \t]*;)", text[:20_000])
        is not None
    )


def parse_mark(text: str) -> MarkFile:
    """Split a file into comments and records."""
    require_within(text.count(";"), MAX_RECORDS, "records")
    require_memory_to_read(10 * len(text) + 300 * text.count(";"))
    text, comments = _cut_comments(text)
    if other := _OTHER_KINDS.search(text):
        raise DataError(
            f"This is a MARK {' '.join(other[1].lower().split())} file, which holds no capture "
            "histories. agecr needs the live captures, in records such as '0101 1;'."
        )
    *pieces, tail = text.split(";")
    lines, records, line = [], [], 1
    labels = {}
    for piece in pieces:
        if "(" in piece and (label := _GROUP_LABEL.fullmatch(piece)):
            labels[int(label[1])] = " ".join(label[2].split())
        elif fields := piece.split():
            lines.append(line + _leading_lines(piece))
            records.append(tuple(fields))
        line += piece.count("\n")
    if tail.strip():
        raise DataError(
            f"Row {line + _leading_lines(tail)}: {tail.split()[0][:40]!r} begins a record that "
            "has no closing semicolon. End each record with ; and put remarks between /* and */."
        )
    if not records:
        raise DataError("The file is empty: it has no records such as '0101 1;'.")
    width = Counter(map(len, records)).most_common(1)[0][0]
    odd = [line for line, fields in zip(lines, records, strict=True) if len(fields) != width]
    if odd:
        raise DataError(
            f"Row {listing(odd)}: the record does not have {width} fields as the others do. "
            "Look for a missing semicolon, frequency or covariate."
        )
    if width == 1:
        raise DataError("The records have no frequencies. Write each as in '0101 1;'.")
    grid = np.array(records, dtype=object)
    return MarkFile(
        np.array(lines), grid[:, 0], grid[:, 1:], comments, _header(comments), group_labels=labels
    )


def _leading_lines(piece: str) -> int:
    return piece.count("\n", 0, len(piece) - len(piece.lstrip()))


def _cut_comments(text: str) -> tuple[str, list[str]]:
    """Blank out the comments, keeping their line ends so that rows keep their numbers."""
    kept, comments, done = [], [], 0
    while (start := text.find("/*", done)) >= 0:
        end = text.find("*/", start + 2)
        comment = text[start + 2 : end]
        # A comment may hold "/*", as a path can; after a record, it means that "*/" was left out.
        if end < 0 or ("/*" in comment and _RECORD.search(comment)):
            row = text.count("\n", 0, start) + 1
            raise DataError(f"Row {row}: a comment is opened with /* and not closed. Add */.")
        comments.append(comment)
        kept += [text[done:start], " " + "\n" * comment.count("\n")]
        done = end + 2
    return "".join([*kept, text[done:]]), comments


def _header(comments: list[str]) -> dict[str, Any] | None:
    match = next(filter(None, map(_HEADER.fullmatch, comments)), None)
    if match is None:
        return None
    if not 1 <= int(match[1]) <= FORMAT_VERSION:
        raise DataError(f"The file is in agecr format {match[1]}. Upgrade agecr to read it.")
    header = unquote(match[2])
    if not isinstance(header, dict):
        raise damaged("it is not a JSON object")
    return header


def damaged(reason: object) -> DataError:
    """Describe a fault in the comments that `to_inp` wrote."""
    return DataError(
        f"A comment that agecr wrote in this file is damaged ({reason}). Write the file again, "
        "or delete the comment that begins 'agecr format' and pass groups= and covariates=. "
        "That loses the occasions' labels and any carcasses, and sites then need sites=True."
    )


def quote(value: Any) -> list[str]:
    """Pieces of JSON that a line may end between, and that end neither a comment nor a record."""
    text = json.dumps(value, separators=(",\n", ": "))
    return text.replace("*", "\\u002a").replace(";", "\\u003b").split("\n")


def unquote(comment: str) -> Any:
    """Read back what `quote` wrote."""
    try:
        return json.loads(comment)
    except (ValueError, RecursionError) as error:
        raise damaged(error) from error


def format_mark(
    header: dict[str, Any], ids: Iterable[Any], rows: Iterable[Sequence[str]], version: int
) -> str:
    """Write a file with its description, and each animal's id, in comments."""
    lines = [_wrapped([f"/* agecr format {version}", *quote(header), "*/"])]
    for tag, row in zip(ids, rows, strict=True):
        lines.append(_wrapped([f"/* id {' '.join(quote(tag))} */", *row[:-1], f"{row[-1]};"]))
    return "\n".join(lines) + "\n"


def _wrapped(pieces: list[str]) -> str:
    """Join pieces with spaces, starting a new line before one that would pass MARK's limit."""
    if len(whole := " ".join(pieces)) <= LONGEST_LINE:
        return whole
    lines = pieces[:1]
    for piece in pieces[1:]:
        if len(lines[-1]) + 1 + len(piece) <= LONGEST_LINE:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return "\n".join(lines)
