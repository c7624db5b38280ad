"""How far each sheet of a zipped workbook reaches, found before anything is built for it.

The workbook reader allocates every cell up to the farthest, and cannot be interrupted.
"""

from __future__ import annotations

import html
import io
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from agecr.errors import DataError
from agecr.io.sheet_errors import Unreadable, may_have_unreadable, xlsx_unreadable
from agecr.limits import (
    MAX_FILE_BYTES,
    MAX_SHEET_CELLS,
    MAX_SPARSE_CELLS,
    require_memory_to_read,
    require_within,
)

_XLSX_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?(row|c)(?=[\s>/])(?:[^<>]*?\sr\s*=\s*[\"']([A-Za-z]{0,9})(\d{1,12})[\"'])?[^<>]*>"
    rb"(\s*<(?:\w+:)?(?:f|v|is)[\s>])?"
)
_XLSX_CELL_END = re.compile(rb"</(?:\w+:)?c>")
_ODS_SHEET = re.compile(rb'(<table:table\s[^>]*?table:name="([^"]*)"[^>]*)(?<!/)>', re.DOTALL)
_ODS_TEXT = re.compile(rb"\s*<text:p>(#[^<]+)")
_ODS_ROW_OR_CELL = re.compile(rb"<table:(?:covered-)?table-(row|cell)(?=[\s>/])([^<>]*)>")


class Extent(NamedTuple):
    """The last row and column that hold a value, how many cells do, and the `unreadable`."""

    rows: int
    columns: int
    filled: int
    unreadable: tuple[Unreadable, ...] = ()

    def require_modest(self, sheet: str) -> None:
        cells = self.rows * self.columns
        reach = f"reaches row {self.rows:,} and column {self.columns:,}"
        if cells > max(MAX_SPARSE_CELLS, 20 * self.filled):
            raise DataError(
                f"Sheet {sheet!r} {reach} but is almost empty, and the limit for that is "
                f"{MAX_SPARSE_CELLS:,} cells. Delete the stray value far from the data, or name "
                "another sheet with sheet=."
            )
        require_within(cells, MAX_SHEET_CELLS, f"cells in sheet {sheet!r}, which {reach}")
        require_memory_to_read(56 * cells + 60 * self.filled)


def measured(content: bytes, wanted: str | int | None) -> tuple[bytes, dict[str, Extent]]:
    """A workbook that is safe to open, and the extent of each sheet that may be wanted."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        require_within(size, MAX_FILE_BYTES, "bytes to unpack")
        require_memory_to_read(2 * size)
        if "content.xml" in archive.namelist():
            return _measured_ods(archive, content)
        parts = dict(_xlsx_parts(archive))
        if isinstance(wanted, str) and wanted in parts:
            parts = {wanted: parts[wanted]}
        return content, {name: _xlsx_extent(archive.read(part)) for name, part in parts.items()}


def _xlsx_parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Each sheet's name, and the file in the archive that holds it."""
    files = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    if "xl/workbook.xml" not in files:
        return
    links = ElementTree.fromstring(archive.read(files["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
    for sheet in ElementTree.fromstring(archive.read(files["xl/workbook.xml"])).findall(
        ".//{*}sheet"
    ):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        part = "xl/" + targets.get(link, "").removeprefix("/").removeprefix("xl/")
        if part in files:
            yield sheet.get("name", ""), files[part]


def _xlsx_extent(xml: bytes) -> Extent:
    """A row or cell that does not give its place follows the one before."""
    rows = columns = filled = row = column = 0
    places: dict[bytes, int] = {}
    suspect, unreadable = may_have_unreadable(xml), []
    for match in _XLSX_ROW_OR_CELL.finditer(xml):
        kind, letters, number, value = match.groups()
        if kind == b"row":
            row, column = int(number or row + 1), 0
            continue
        if letters and letters not in places:
            digits = reversed(letters.upper())
            places[letters] = sum((x - ord("A") + 1) * 26**i for i, x in enumerate(digits))
        column = places[letters] if letters else column + 1
        if value:
            rows, columns, filled = max(rows, int(number or row)), max(columns, column), filled + 1
        if value and suspect:
            end = _XLSX_CELL_END.search(xml, match.end())
            tag, body = (
                xml[match.start() : match.start(4)],
                xml[match.start(4) : end and end.start()],
            )
            if cell := xlsx_unreadable(tag, body, int(number or row), column):
                unreadable.append(cell)
    return Extent(rows, columns, filled, tuple(unreadable))


def _measured_ods(archive: zipfile.ZipFile, content: bytes) -> tuple[bytes, dict[str, Extent]]:
    """All sheets of an .ods file are built when it is opened, so those too large are emptied."""
    xml, extents = archive.read("content.xml"), {}
    safe = xml
    for sheet in _ODS_SHEET.finditer(xml):
        name = html.unescape(sheet[2].decode(errors="replace"))
        rows = xml[sheet.end() : xml.find(b"</table:table>", sheet.end())]
        extents[name] = _ods_extent(rows)
        try:
            extents[name].require_modest(name)
        except DataError:
            safe = safe.replace(sheet[0] + rows, sheet[0])
    if safe is xml:
        return content, extents
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as repacked:
        for part in archive.namelist():
            repacked.writestr(part, safe if part == "content.xml" else archive.read(part))
    return copy.getvalue(), extents


def _ods_extent(xml: bytes) -> Extent:
    rows = columns = filled = row = column = 0
    unreadable = []
    for match in _ODS_ROW_OR_CELL.finditer(xml):
        repeated = re.search(rb'-repeated="(\d{1,12})"', match[2])
        step = int(repeated[1]) if repeated else 1
        row, column = (row + step, 0) if match[1] == b"row" else (row, column + step)
        if b"value" in match[2]:
            rows, columns, filled = row, max(columns, column), filled + step
        if b'value-type="error"' in match[2]:
            shown = _ODS_TEXT.match(xml, match.end())
            error = shown[1].decode(errors="replace") if shown else "#VALUE!"
            first = max(column - step, column - 1024) + 1
            unreadable += [Unreadable(row, each, error) for each in range(first, column + 1)]
    return Extent(rows, columns, filled, tuple(unreadable))
