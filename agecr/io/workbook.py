"""A sheet of a workbook to a table of cells."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from agecr.errors import DataError, Remarks, listing, suggestion
from agecr.io.grid import HEAD_ROWS, Header, Table, cell_text, first_row, is_familiar, tabulate
from agecr.io.sheet_errors import restore_errors
from agecr.io.sheet_extent import measured

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    """Tell a workbook by its first bytes, whatever the file is called."""
    return content.startswith((_ZIP, _OLE))


def read_workbook(content: bytes, sheet: Any, header: Header) -> list[Table]:
    """Read the chosen sheets, or else the only one that looks like the data."""
    from python_calamine import CalamineWorkbook

    with _explained():
        content, extents = measured(content, sheet) if content.startswith(_ZIP) else (content, {})
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names if sheet is None else chosen(sheet, book.sheet_names)
    for name in filter(extents.__contains__, names):
        extents[name].require_modest(name)

    sheets, starts, familiar = {}, {}, []
    for name in names:
        with _explained():
            sheets[name] = book.get_sheet_by_name(name)
        head = sheets[name].to_python(skip_empty_area=False, nrows=HEAD_ROWS)
        if any(cell_text(cell) for row in head for cell in row):
            starts[name] = first_row(head, header)
            if is_familiar(head[starts[name]], header):
                familiar.append(name)
    wanted = names if sheet is not None else only(familiar or list(starts) or names[:1], starts)
    tables = []
    for name in wanted:
        if name not in starts:
            raise DataError(f"Sheet {name!r} is empty. Choose one with the data.")
        remarks = which_was_read(name, [other for other in starts if other not in wanted])
        grid = np.array(sheets[name].to_python(skip_empty_area=False), dtype=object)
        if name in extents:
            restore_errors(grid, extents[name].unreadable, name, remarks)
        n_head = starts[name] + callable(header)
        frame = tabulate(grid[:n_head].tolist(), list(grid[n_head:].T), header, remarks)
        tables.append(Table(frame, remarks, name=name))
    return tables


@contextmanager
def _explained() -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, KeyError, OSError) as error:
        raise DataError(
            f"The workbook cannot be opened ({error}). "
            "Remove any password, and any stray value far from the data, "
            "and save it again as .xlsx or CSV."
        ) from error


def only(candidates: list[str], others: Iterable[str] = ()) -> list[str]:
    """Refuse to choose between sheets. The `others` are offered too, though they look less apt."""
    if len(candidates) != 1:
        candidates = list(dict.fromkeys([*candidates, *others]))
        raise DataError(
            f"The data could be on sheet {listing(map(repr, candidates), most=20)}. "
            "Choose one with sheet=, or list several to read as one log."
        )
    return candidates


def which_was_read(name: str, others: list[str]) -> Remarks:
    remarks = Remarks()
    ending = f", and not {listing(map(repr, others))}." if others else "."
    remarks.notice_of("Read sheet {}" + ending, repr(name))
    return remarks


def chosen(sheet: Any, names: list[str]) -> list[str]:
    """The names that ``sheet=`` stands for: one, or several in a list or between commas."""
    if isinstance(sheet, str) and sheet not in names and "," in sheet:
        sheet = [word.strip() for word in sheet.split(",")]
    picked = [
        _named(each, names) for each in (sheet if isinstance(sheet, list | tuple) else [sheet])
    ]
    if not picked or len(set(picked)) < len(picked):
        raise DataError(f"sheet={sheet!r} must name each sheet once.")
    return picked


def _named(sheet: Any, names: list[str]) -> str:
    place = int(sheet) if isinstance(sheet, Integral) else -1
    if 0 <= place < len(names):
        return names[place]
    if str(sheet) in names:
        return str(sheet)
    raise DataError(
        f"There is no sheet {sheet!r}.{suggestion(sheet, names)} "
        f"The file has {listing(map(repr, names), most=20)}."
    )
