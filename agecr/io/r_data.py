"""The objects of an R data file, as tables."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agecr.errors import DataError, listing
from agecr.io import r_arrays
from agecr.io.grid import Header, Table, distinct_names, is_familiar
from agecr.io.workbook import chosen, only, which_was_read
from agecr.limits import MAX_FILE_BYTES, require_memory_to_read, require_within

_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def is_r_data(path: Path, content: bytes) -> bool:
    return path.suffix.lower() in (".rda", ".rdata", ".rds") or content[:5] in (
        b"RDX2\n",
        b"RDX3\n",
    )


def read_r_data(path: Path, content: bytes, sheet: Any, header: Header, axes: Any) -> list[Table]:
    """Read the objects named as `sheet`, or else the only one that looks like the data."""
    saved = _objects(path, content)
    objects = dict(_named(saved if isinstance(saved, dict) else {path.stem: saved}))
    if not objects:
        raise DataError(
            f"{path.name} holds no data frame, matrix, array or capthist. Save one in it from R."
        )
    frames = {name: _as_frame(each) for name, each in objects.items() if _is_table(each)}
    rivals: list[str] = []
    if sheet is None:
        name, rivals = _the_data(objects, frames, header)
    wanted = [name] if sheet is None else chosen(sheet, list(objects))
    tables = []
    for name in wanted:
        remarks = which_was_read(name, [x for x in objects if x not in wanted and "$" not in x])
        if rivals:
            remarks.doubt_of(
                f"Read {name!r}, but {listing(map(repr, rivals))} could be the data too. Say which "
                "with sheet=."
            )
        if name in frames:
            names = list(frames[name].columns)
            frame = frames[name].set_axis(distinct_names(names, range(len(names)), remarks), axis=1)
            tables.append(Table(frame, remarks, name=name))
        else:
            tables.append(r_arrays.as_table(name, objects[name], axes, remarks))
    return tables


def _named(saved: Mapping[Any, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """The objects that can be read; those in a list, and sessions, named as ``data$y``."""
    for key, each in saved.items():
        name = f"{within}{key}"
        if isinstance(each, r_arrays.Capthist) or getattr(each, "ndim", 0) in (2, 3):
            yield name, each
        inner = each.value if isinstance(each, r_arrays.Capthist) else each
        if isinstance(inner, dict) and not within:
            yield from _named(inner, f"{name}$")


def _the_data(
    objects: dict[str, Any], frames: dict[str, pd.DataFrame], header: Header
) -> tuple[str, list[str]]:
    """Choose an object, and name the others that could be the data.

    A data frame with a familiar header comes first. A matrix is no surer than an array.
    """
    sessions = tuple(f"{x}$" for x, each in objects.items() if isinstance(each, r_arrays.Capthist))
    names = [name for name in objects if not name.startswith(sessions)]
    familiar = [x for x in names if x in frames and is_familiar(frames[x].columns, header)]
    likely = [x for x in names if x in familiar or r_arrays.could_be_captures(objects[x])]
    first = [name for name in familiar if "$" not in name]
    if any(name not in frames for name in likely):
        first = [name for name in first if isinstance(objects[name], pd.DataFrame)]
    (name,) = only(first or likely or names)
    return name, [other for other in likely if other != name]


def _objects(path: Path, content: bytes) -> Any:
    try:
        import rdata
    except ImportError as error:
        raise DataError(
            f"{path.name} is an R data file, which needs the package rdata. Install it with "
            "pip install rdata, or save the table from R with write.csv()."
        ) from error
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times}
    classes |= {"capthist": r_arrays.Capthist, "traps": r_arrays.detectors_of}
    try:
        # rdata warns of every R class that it passes over, and numpy of R's NA.
        with warnings.catch_warnings(), np.errstate(invalid="ignore"):
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(_unpacked(content), extension=path.suffix.lower())
            _drop_partial_axis_names(parsed.object)
            return rdata.conversion.convert(parsed, classes)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # A damaged file can raise anything.
        raise DataError(
            f"{path.name} cannot be read as an R data file ({error}). Save it again, or save the "
            "table from R with write.csv()."
        ) from error


def _drop_partial_axis_names(root: Any) -> None:
    """Drop names of dimensions where some are blank or have no labels, on which rdata fails."""
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if node is None:
            continue
        kind = node.info.type.name
        if kind == "LIST" and node.tag is not None:
            symbol = node.tag.referenced_object or node.tag
            labels = node.value[0]
            if symbol.value.value == b"dimnames" and labels.attributes is not None:
                names = [each.value for each in labels.attributes.value[0].value]
                unlabelled = any(each.info.type.name == "NILVALUE" for each in labels.value)
                if unlabelled or len(set(filter(None, names))) < len(names):
                    labels.attributes = None
        waiting += [node.attributes, *(node.value if kind in ("LIST", "VEC") else ())]


def _unpacked(content: bytes) -> bytes:
    unpack = next((each for mark, each in _PACKED.items() if content.startswith(mark)), None)
    if unpack is None:
        return content
    pieces, size = [], 0
    with unpack(io.BytesIO(content)) as file:
        while piece := file.read(2**24):
            pieces.append(piece)
            size += len(piece)
            require_within(size, MAX_FILE_BYTES, "bytes to unpack")
            require_memory_to_read(4 * size)
    return b"".join(pieces)


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.floor(r_arrays.plain_floats(days)), unit="D").to_numpy()


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """The times on the clock of the zone that they were saved with, or else of UTC."""
    zone = str(np.ravel(attributes.get("tzone", ""))[0]) or "UTC"
    times = pd.to_datetime(np.floor(r_arrays.plain_floats(seconds)), unit="s", utc=True)
    return times.tz_convert(zone).tz_localize(None).to_numpy()


def _is_table(saved: Any) -> bool:
    return getattr(saved, "ndim", 0) == 2


def _as_frame(saved: Any) -> pd.DataFrame:
    """Plain names and values, with rows numbered from 1, and any row names as a column."""
    frame = pd.DataFrame(saved.to_pandas() if hasattr(saved, "to_pandas") else saved)
    unnamed = frame.columns.dtype.kind == "i"
    names = [str(name + 1 if unnamed else name) for name in frame.columns]
    columns = [_plain(column) for _, column in frame.items()]
    if not all(str(row).isdecimal() for row in frame.index):
        names, columns = ["row_name", *names], [list(map(str, frame.index)), *columns]
    rows = pd.RangeIndex(1, len(frame) + 1)
    return pd.DataFrame(dict(enumerate(columns)), index=rows).set_axis(names, axis=1)


def _plain(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.rename_categories(list(map(str, column.cat.categories)))
    if column.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            return r_arrays.plain_floats(column.to_numpy(dtype=float, na_value=np.nan))
    return column.array
