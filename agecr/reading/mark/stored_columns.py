"""Columns as the numbers that a MARK file holds, with the keys that read them back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.io.inp_syntax import damaged


def encode(name: str, cells: Any) -> tuple[Array, dict[str, Any]]:
    """Encode a column as numbers, which are all that MARK takes, with the key to read them by."""
    column = pd.Series(cells)
    if column.dtype.kind in "bif":
        return column.to_numpy(dtype=float), {"name": name, "boolean": column.dtype.kind == "b"}
    labels = pd.Categorical(column)
    codes = np.where(labels.codes < 0, np.nan, labels.codes)
    return codes, {"name": name, "levels": plain_labels(labels.categories)}


def decode(numbers: Array, key: dict[str, Any]) -> Any:
    if "levels" in key:
        if not (np.isin(numbers, range(len(key["levels"]))) | np.isnan(numbers)).all():
            raise damaged(f"a code of {key['name']!r} has no label")
        return pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(int), key["levels"])
    return numbers != 0 if key["boolean"] else numbers


def plain_labels(labels: pd.Index) -> list[Any]:
    return [each if isinstance(each, str | int | float) else str(each) for each in labels.tolist()]
