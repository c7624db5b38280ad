"""A file of any supported format to its tables, or to the records of a MARK file."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from agecr.errors import DataError, Remarks
from agecr.io.delimited import read_delimited
from agecr.io.files import decode, read_bytes
from agecr.io.grid import Header, Table
from agecr.io.inp_syntax import MarkFile, looks_like_mark, parse_mark
from agecr.io.r_data import is_r_data, read_r_data
from agecr.io.workbook import is_workbook, read_workbook


def has_sheets(path: Path) -> bool:
    content = read_bytes(path, 8)
    return is_workbook(content) or is_r_data(path, content)


def load(
    path: Path, header: Header, sheet: Any, encoding: str | None, axes: Any = None
) -> list[Table] | MarkFile:
    """Read a file. Its tables are named as messages should call them."""
    content = read_bytes(path)
    if is_workbook(content):
        tables = read_workbook(content, sheet, header)
    elif is_r_data(path, content):
        tables = read_r_data(path, content, sheet, header, axes)
    elif sheet is not None:
        raise DataError(f"{path.name} is not a workbook. Leave out sheet=.")
    else:
        remarks = Remarks()
        text = decode(content, encoding, remarks)
        del content
        if path.suffix.lower() == ".inp" or looks_like_mark(text):
            return replace(parse_mark(text), remarks=remarks)
        tables = [read_delimited(text, header, remarks)]
    return [replace(each, name=each.name if len(tables) > 1 else path.name) for each in tables]
