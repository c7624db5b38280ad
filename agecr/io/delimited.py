"""Delimited text to a table of text cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from agecr.arrays import Array
from agecr.errors import DataError, Remarks, listing
from agecr.io.grid import HEAD_ROWS, Header, Table, first_row, is_familiar, tabulate
from agecr.io.regular import regular_columns
from agecr.limits import MAX_CELLS, MAX_RECORDS, require_memory_to_read, require_within

_DELIMITERS = "\t;,| "
_CHUNK = 500
# From this many rows on, a regular file is split all at once.
LONG_FILE = 2_000


def read_delimited(text: str, header: Header, remarks: Remarks) -> Table:
    """Parse text whose delimiter and header row are yet to be found."""
    text = _with_header_uncommented(text, header)
    n_lines = text.count("\n")
    require_within(n_lines, MAX_RECORDS, "rows")
    delimiter, start, width = _choose_delimiter(text[:2_000_000], header)
    require_within(n_lines * width, MAX_CELLS, "cells")
    require_memory_to_read(4 * len(text) + 16 * n_lines * width)

    n_head = start + callable(header)
    rows = _rows(text, delimiter, strict=True)
    head = [(row + [""] * width)[:width] for row in islice(rows, start)]
    head += list(islice(rows, n_head - start))
    columns: list[Any] | None = None
    if n_lines >= LONG_FILE and delimiter != " ":
        columns = regular_columns(text, delimiter, n_head, width)
    if columns is None:
        require_memory_to_read(len(text) + 40 * n_lines * width)
        columns = list(_grid(rows, delimiter, n_head, width, remarks).T)
    return Table(tabulate(head, columns, header, remarks), remarks, semicolons=delimiter == ";")


def _with_header_uncommented(text: str, header: Header) -> str:
    """Take the last of the comment lines at the top for the header, if the next line is data."""
    match = re.match(r"(?:(?:#.*)?\n)*(#+[ \t]+)(.*)\n\s*([^#\s].*)", text[:100_000])
    if match is None:
        return text
    for delimiter in _DELIMITERS:
        names, cells = (line.split(delimiter.strip(" ") or None) for line in match.group(2, 3))
        if len(names) == len(cells) > 1 and is_familiar(names, header) > is_familiar(cells, header):
            return text[: match.start(1)] + text[match.end(1) :]
    return text


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[list[str]]:
    lines = (match.group() for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    if strict:  # Spaces after a closing quote are harmless, but the strict parser refuses them.
        padding = re.compile(rf'(?<=") +(?=[{delimiter}\n]|$)')
        lines = (padding.sub("", x) if delimiter != " " and '" ' in x else x for x in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    done = 0
    try:
        for row in reader:
            yield row
            done = reader.line_num
    except csv.Error as error:
        raise DataError(
            f"Row {done + 1} cannot be split into cells ({error}). Look for a stray quotation mark."
        ) from error


def _choose_delimiter(text: str, header: Header) -> tuple[str, int, int]:
    """Take the delimiter that gives a familiar header and the most rows of the same width."""
    options: list[tuple[tuple[bool, bool, int], str, int, int]] = []
    for delimiter in sorted(_DELIMITERS, key=lambda each: each not in text):
        # A tab that is not there reads the file as one column, which is the last resort.
        if delimiter not in text and (delimiter != "\t" or any(all(x[0][:2]) for x in options)):
            continue
        try:
            rows = list(islice(_rows(text, delimiter, strict=False), HEAD_ROWS))
        except DataError as error:  # With the wrong delimiter, a long line is one huge cell.
            failure = error
            continue
        start = first_row(rows, header)
        body = [row for row in rows[start + callable(header) :] if row and row[0] != "#"]
        width = len(rows[start]) if callable(header) else max(map(len, body), default=1)
        agreeing = sum(len(row) == width for row in body)
        splits = width > 1 and (delimiter != " " or agreeing >= len(body) / 2)
        merit = is_familiar(rows[start], header), splits, agreeing
        options.append((merit, delimiter, start, width))
    if not options:
        raise failure
    return max(options, key=lambda option: (option[0], option[1] == "\t"))[1:]


def _grid(
    rows: Iterator[list[str]], delimiter: str, n_head: int, width: int, remarks: Remarks
) -> Array:
    chunks = [np.empty((0, width), dtype=object)]
    short: list[int] = []
    long: list[int] = []
    number = n_head
    while chunk := list(islice(rows, _CHUNK)):
        for row in chunk:
            number += 1
            if len(row) == width and (delimiter != " " or row[0] != "#"):
                continue
            if (
                row
                and row[0].startswith("#")
                and (row[0] == "#" or row[0][1] in " #" or len(row) == 1)
            ):
                row[:] = ["#"] + [""] * (width - 1)
                continue
            if "".join(row[width:]).strip():
                long.append(number)
            elif len(row) < width and "".join(row).strip():
                short.append(number)
            row[:] = row[:width] + [""] * (width - len(row))
        chunks.append(np.array(chunk, dtype=object))
    if long:
        raise DataError(
            f"Row {listing(long)}: more cells than the table's {width} columns. "
            f"Name every column, and put quotes around values that contain {delimiter!r}."
        )
    if short:
        problem = f"Row {listing(short)}: fewer cells than the table's {width} columns"
        if delimiter == " ":
            raise DataError(f"{problem}. Between spaces, write NA for a missing value.")
        remarks.doubt_of(f"{problem}. The last cells were read as blank.")
    return np.concatenate(chunks)
