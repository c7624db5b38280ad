"""The columns of a wide table that hold the captures, and the occasions that they stand for."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.io.grid import cell_text, shared_name
from agecr.limits import require_shape
from agecr.reading.columns import Columns
from agecr.reading.findings import Findings
from agecr.reading.layouts.headers import (
    capture_columns,
    differ_by_number,
    header_number,
    holds_captures,
)
from agecr.reading.names import alike
from agecr.reading.occasions import as_labels, locate
from agecr.reading.timing.ordering import column_order, wraps
from agecr.reading.values import distinct
from agecr.records.dates import are_years


def history_column(columns: Columns) -> pd.Series | None:
    """Find history strings by their look, in a table that has no header."""
    found = [
        name
        for name in columns.left
        if all(re.fullmatch(r"[012.]{2,}", text) for text in distinct(columns.frame[name])[1])
    ]
    if len(found) > 1:
        raise DataError(f"Columns {listing(found)} could each be the history. Pass history=.")
    if not found:
        return None
    columns.findings.roles["history"] = repr(found[0])
    return columns.frame[columns.claim(found[0], "history")]


def in_range(history: Any, names: list[Any]) -> Any:
    """List the columns of a range such as ``2011_spring:2016_spring``."""
    if not isinstance(history, str) or history.count(":") != 1 or history in names:
        return history
    first, last = (alike(end.strip(), names) for end in history.split(":"))
    if not first or not last or names.index(first[0]) >= names.index(last[0]):
        return history
    return names[names.index(first[0]) : names.index(last[0]) + 1]


def find_headers(columns: Columns, spared: list[Any]) -> list[Any]:
    """Claim the numbered columns of captures, in the order of the table."""
    headers = capture_columns(columns.frame, [x for x in columns.left if x not in spared])
    for name in columns.left:
        twice = name != shared_name(name) and header_number(shared_name(name)) is not None
        if twice and holds_captures(columns.frame[[name]]):
            raise DataError(
                f"The header repeats {shared_name(name)!r}. Give every occasion its own name; if "
                "the first row is data, pass header=False."
            )
    if not headers:
        raise DataError(
            f"No captures were found among the columns {columns.names}. Name a history column "
            "such as 'ch', or two or more occasion columns, with history=; for a row per "
            f"capture, name {columns.likely('occasion')} and {columns.likely('id')}. If the first "
            "row is data, pass header=False."
        )
    for name in headers:
        columns.claim(name, "history")
    order = list(columns.frame.columns)
    span = order[order.index(headers[0]) : order.index(headers[-1])]
    for name in columns.left:
        numbered = name in span or header_number(name)
        if numbered and name not in spared and holds_captures(columns.frame[[name]]):
            columns.findings.doubt_of(
                "A column looks like an occasion, but is not named like the others and was read "
                "as a covariate: {}. To count it, rename it or list the columns in history=.",
                repr(name),
            )
    return headers


def labelled(
    matrix: Array, headers: list[Any] | None, occasions: Any, findings: Findings, *, listed: bool
) -> tuple[Array, pd.Index]:
    """Order and label the columns, adding empty ones for listed occasions that have none.

    Headers that the user `listed` are in order of time, unless `occasions` places them by name.
    """
    labels = None if occasions is None else as_labels(occasions)
    if headers is None:
        return _in_order(matrix, list(range(1, matrix.shape[1] + 1)), labels)
    if labels is not None and (place := _places(headers, labels)) is not None:
        return _spread(matrix, place, labels)
    names = [cell_text(name) for name in headers]
    numbers = np.array([header_number(name) for name in headers])
    if numbers.dtype == object or not differ_by_number(headers):
        return _in_order(matrix, names, labels)

    place = None if labels is None else _places(numbers.tolist(), labels)
    if place is not None and labels is not None and (np.diff(place) > 0).all():
        return _spread(matrix, place, labels)
    if listed and wraps(headers, numbers):
        findings.notice(f"Columns {listing(names, most=12)} were kept in the order given.")
        return _in_order(matrix, names, labels)
    if not listed:
        order = column_order(headers, numbers, findings)
        matrix, numbers = np.ascontiguousarray(matrix[:, order]), numbers[order]
    if labels is not None and (place := _places(numbers.tolist(), labels)) is not None:
        if listed and not are_years(numbers):
            findings.doubt(
                f"Columns {listing(names, most=12)} were placed by their numbers, not in the order "
                "given. To keep that order, list their names in occasions=."
            )
        return _spread(matrix, place, labels)
    return _in_order(matrix, numbers.tolist(), labels)


def _places(names: list[Any], labels: pd.Index) -> Array | None:
    place = locate(names, labels)
    return place if (place >= 0).all() and len(set(place)) == len(names) else None


def _spread(matrix: Array, place: Array, labels: pd.Index) -> tuple[Array, pd.Index]:
    require_shape(len(matrix), len(labels))
    spread = np.zeros((len(matrix), len(labels)), dtype=np.int8)
    spread[:, place] = matrix
    return spread, labels


def _in_order(matrix: Array, own: list[Any], labels: pd.Index | None) -> tuple[Array, pd.Index]:
    """Give the columns the labels that were listed, or else their own."""
    if labels is None:
        return matrix, as_labels(own)
    years = all(isinstance(each, int) for each in (*own, *labels.tolist())) and (
        are_years(np.array(own)) and are_years(labels.to_numpy())
    )
    if len(labels) != len(own) or years:
        raise DataError(
            f"occasions= lists {counted(len(labels), 'occasion')} ({listing(labels)}), but the "
            f"data have {len(own)} ({listing(own)}). Make them agree."
        )
    return matrix, labels
