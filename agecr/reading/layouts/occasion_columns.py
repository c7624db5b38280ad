"""The columns of a wide table that hold the captures, and the occasions that they stand for."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.io.grid import cell_text
from agecr.limits import require_shape
from agecr.reading.findings import Findings
from agecr.reading.names import alike
from agecr.reading.occasions import as_labels, locate
from agecr.reading.roles.headers import (
    differ_by_number,
    header_number,
)
from agecr.reading.timing.ordering import column_order, wraps
from agecr.records.dates import are_years


def in_range(history: Any, names: list[Any]) -> Any:
    """List the columns of a range such as ``2011_spring:2016_spring``."""
    if not isinstance(history, str) or history.count(":") != 1 or history in names:
        return history
    first, last = (alike(end.strip(), names) for end in history.split(":"))
    if not first or not last or names.index(first[0]) >= names.index(last[0]):
        return history
    return names[names.index(first[0]) : names.index(last[0]) + 1]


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
    """Label the columns with the occasions that were listed, or else with their own names."""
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


def years_of_visits(headers: list[Any] | None, labels: pd.Index) -> pd.Series | None:
    """The year of each occasion, where the headers number the visits of a year, as in 2030_6."""
    found = [re.fullmatch(r"(\d{4})_\d\d?", cell_text(name)) for name in headers or []]
    years = np.array([int(match[1]) for match in found if match])
    if len(years) != len(labels) or not are_years(years) or (np.diff(years) < 0).any():
        return None
    return pd.Series(years) if 1 < len(set(years.tolist())) < len(years) else None
