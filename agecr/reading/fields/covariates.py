"""Covariates of the occasions, and the names of all covariates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.fields.labelled import unlabelled
from agecr.reading.findings import Findings
from agecr.reading.occasions import locate
from agecr.reading.parts.catalogue import conventional

_RESERVED = ("id", "occasion", "captured", "count", "age", "birth", "time", "trend", "offset")


def occasion_table(
    given: Any, labels: pd.Index, sampled: Array, findings: Findings
) -> pd.DataFrame:
    """Line occasion covariates up with the occasions."""
    if given is None:
        return pd.DataFrame(index=pd.RangeIndex(len(labels)))
    if isinstance(given, pd.DataFrame):
        columns = dict(_by_label(given, labels, sampled).items())
    elif isinstance(given, Mapping):
        columns = {name: _in_order(name, each, labels, sampled) for name, each in given.items()}
    else:
        raise DataError("occasion_covariates= takes a DataFrame, or a mapping of name to values.")
    local = findings.elsewhere(labels)
    parsed = {cell_text(name): values.covariate(cells, local) for name, cells in columns.items()}
    return pd.DataFrame(parsed, index=pd.RangeIndex(len(labels)))


def _in_order(name: Any, given: Any, labels: pd.Index, sampled: Array) -> pd.Series:
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.Series) and not _unlabelled(given, labels):
        return _by_label(given.to_frame(name="values"), labels, sampled)["values"].rename(name)
    if np.ndim(given) != 1 or len(given) != len(labels):
        raise DataError(
            f"Occasion covariate {name!r} needs one value for each of the {len(labels)} occasions. "
            "A value for an interval goes with the occasion that begins it."
        )
    return pd.Series(given, name=name)


def _unlabelled(given: pd.Series | pd.DataFrame, labels: pd.Index) -> bool:
    return len(given) == len(labels) and unlabelled(given.index)


def _by_label(frame: pd.DataFrame, labels: pd.Index, sampled: Array) -> pd.DataFrame:
    keys = conventional(frame.columns, "occasion")
    keys = [key for key in keys if cell_text(key).lower() == "occasion"] or keys
    indexed = (locate(labels[sampled], frame.index) >= 0).all() and not _unlabelled(frame, labels)
    if keys and (not indexed or (locate(labels[sampled], pd.Index(frame[keys[0]])) >= 0).all()):
        frame = frame.set_index(keys[0])
    position = locate(frame.index, labels)
    frame, position = frame[position >= 0], position[position >= 0]
    rows = np.bincount(position, minlength=len(labels))
    if (rows > 1).any():
        raise DataError(
            f"The occasion covariates have several rows for {listing(labels[rows > 1])}. Keep one."
        )
    if (absent := (rows == 0) & sampled).any():
        raise DataError(
            f"The occasion covariates have no row for {counted(absent.sum(), 'occasion')}: "
            f"{listing(labels[absent])}. Give them an 'occasion' column with these labels."
        )
    return frame.set_axis(position).reindex(range(len(labels)))


def rename_clashes(
    groups: list[dict[str, Any]], findings: Findings, *, sites: bool
) -> tuple[list[dict[str, Any]], tuple[str, ...]]:
    names = Counter(name for group in groups for name in group)
    if twice := [name for name, times in names.items() if times > 1]:
        raise DataError(f"Two covariates are named {listing(map(repr, twice))}. Rename one.")
    renamed = {}
    for name in filter(names.__contains__, (*_RESERVED, "site", "to") if sites else _RESERVED):
        renamed[name] = name + "_"
        while renamed[name] in names:
            renamed[name] += "_"
        set_aside = findings.roles.declined(name)
        (findings.notice_of if set_aside else findings.doubt_of)(
            "Column {}: agecr has its own variable of that name.",
            f"{name!r} clashes and is kept as {renamed[name]!r}",
        )
    groups = [{renamed.get(name, name): cells for name, cells in g.items()} for g in groups]
    return groups, tuple(renamed)
