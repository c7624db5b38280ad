"""Series and tables that come apart from the histories are matched by their labels, or refused."""

from __future__ import annotations

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, listing
from agecr.io.grid import cell_text
from agecr.reading.occasions import locate
from agecr.reading.roles.headers import header_number


def unlabelled(index: pd.Index) -> bool:
    """Tell the index that pandas makes up."""
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _find(wanted: pd.Index | Array, index: pd.Index) -> Array | None:
    """The place of every wanted label in an index, where a number matches its text."""
    if wanted.dtype.kind != "i" or index.dtype.kind != "i":
        wanted, index = (
            pd.Index([cell_text(x) for x in each.tolist()]) for each in (wanted, index)
        )
    places = index.get_indexer(wanted) if index.is_unique else np.array([-1])
    return places if (places >= 0).all() else None


def animal_order(
    index: pd.Index, ids: Array | None, rows: pd.Index | None, what: str
) -> Array | None:
    """Each animal's row in labelled input, or None if its rows are in order as they are.

    The labels may be the `ids`, or those of the `rows` of the table that held the captures. Where
    that and a position are both possible and differ, the input is refused.
    """
    by_id = None if ids is None else _find(ids, index)
    as_rows = rows is not None and index.equals(rows)
    if by_id is not None and (index.name is not None or not (as_rows or unlabelled(index))):
        return by_id
    by_row = None
    if rows is not None and not as_rows and (len(rows) == len(index) or not unlabelled(rows)):
        by_row = _find(rows, index)
    readings = [each for each in (by_id, by_row) if each is not None]
    size = len(index) if rows is None else len(rows)
    no_labels = unlabelled(index) or (ids is None and rows is not None and unlabelled(rows))
    if as_rows or (no_labels and len(index) == size):
        readings.append(np.arange(len(index)))

    if not readings:
        known = rows if ids is None else ids
        missing = [] if known is None else [x for x in known.tolist() if x not in index]
        raise DataError(
            f"{what} has no row, or several, for animal "
            f"{listing(missing or index[index.duplicated()])}. "
            "Index it by id, or pass an array in the order of the animals."
        )
    if any(not np.array_equal(each, readings[0]) for each in readings):
        raise DataError(
            f"The index of {what} can be matched to the animals in two ways, by label and by "
            "position. To match by id, name the index, as with .rename_axis('id'); otherwise put "
            "it in the order of the animals and pass .to_numpy()."
        )
    return None if np.array_equal(readings[0], np.arange(len(index))) else readings[0]


def occasion_places(names: pd.Index, labels: pd.Index) -> Array | None:
    """The occasion of each of some names, or -1, if the names show the occasions at all.

    They may be the labels, hold the labels as ``y2016`` does, or count them as ``cls1`` does.
    """
    place = locate(names, labels)
    if (place >= 0).any():
        return place
    numbers = [header_number(name) for name in names]
    if None in numbers:
        return None
    place = locate(numbers, labels)
    counting = sorted(map(int, filter(None, numbers))) == list(range(1, len(names) + 1))
    if counting and len(names) <= len(labels) and (place < 0).any():
        return np.array(numbers) - 1
    return place if (place >= 0).any() else None
