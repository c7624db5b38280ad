"""Cells that the workbook reader returns as blank, though they are not: errors and formulas."""

from __future__ import annotations

import html
import re
from typing import NamedTuple

from agecr.arrays import Array
from agecr.errors import DataError, Remarks, listing

_XLSX_TYPE = re.compile(rb"""\st\s*=\s*["'](\w+)["']""")
_XLSX_VALUE = re.compile(rb"<(?:\w+:)?(?:v|t)(?:\s[^<>]*)?(?<!/)>([^<]+)")
_XLSX_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")


class Unreadable(NamedTuple):
    """A cell, counted from 1, and the `error` that it shows: None for a formula with no value."""

    row: int
    column: int
    error: str | None

    @property
    def address(self) -> str:
        letters, number = "", self.column
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.row}"


def may_have_unreadable(xml: bytes) -> bool:
    """Whether an .xlsx sheet has any error or formula, so that its cells need a closer look."""
    return b'"e"' in xml or b"'e'" in xml or _XLSX_FORMULA.search(xml) is not None


def xlsx_unreadable(tag: bytes, body: bytes, row: int, column: int) -> Unreadable | None:
    """Judge an .xlsx cell from its opening tag and its content."""
    kind, value = _XLSX_TYPE.search(tag), _XLSX_VALUE.search(body)
    if kind and kind[1] == b"e":
        error = html.unescape(value[1].decode(errors="replace")) if value else "#VALUE!"
        return Unreadable(row, column, error)
    # A formula whose value is empty text has the type "str".
    if not value and _XLSX_FORMULA.search(body) and not (kind and kind[1] == b"str"):
        return Unreadable(row, column, None)
    return None


def restore_errors(
    grid: Array, cells: tuple[Unreadable, ...], sheet: str, remarks: Remarks
) -> None:
    """Write each error into the grid, as in a CSV file. Refuse formulas with no value."""
    if uncomputed := [cell.address for cell in cells if cell.error is None]:
        raise DataError(
            f"Sheet {sheet!r} has formulas with no stored value, in {listing(uncomputed)}. Open "
            "the workbook in a spreadsheet program and save it, which computes them."
        )
    for cell in cells:
        if cell.row <= grid.shape[0] and cell.column <= grid.shape[1]:
            grid[cell.row - 1, cell.column - 1] = cell.error
    if broken := [f"{cell.address} ({cell.error})" for cell in cells if cell.error != "#N/A"]:
        remarks.doubt_of(
            f"Sheet {sheet!r} has errors in place of values, in {listing(broken)}. Among numbers "
            "they count as missing. Correct them if those columns are used."
        )
