"""Covariates with a value for each animal on each occasion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, listing, suggestion
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.draft import Draft
from agecr.reading.fields.labelled import animal_order, occasion_places, unlabelled
from agecr.reading.findings import Findings
from agecr.reading.names import alike
from agecr.reading.parts.catalogue import conventional


def _names_columns(given: Any) -> bool:
    return isinstance(given, list | tuple | range | pd.Index) and np.ndim(given[:1]) == 1


def columns_named(given: Any) -> list[Any]:
    """List the columns of the table that ``varying_covariates=`` names."""
    lists = given.values() if isinstance(given, Mapping) else []
    return [name for each in lists if _names_columns(each) for name in each]


def varying_covariates(
    given: Any, draft: Draft, sampled: Array, findings: Findings
) -> dict[str, Array]:
    """An animals-by-occasions array for each covariate. Its source columns leave the draft."""
    if given is not None and not isinstance(given, Mapping):
        raise DataError(
            "varying_covariates= takes a mapping of name to a list of columns, or to an "
            "animals-by-occasions array."
        )
    result, shape = {}, draft.caught.shape
    for name, table in (given or {}).items():
        what = f"Varying covariate {name!r}"
        if isinstance(table, pd.DataFrame):
            table = _by_label(table, draft, sampled, what)
        elif _names_columns(table):
            table = _from_columns(list(table), draft, what)
        try:
            grid = np.asarray(table)
        except ValueError as error:
            raise DataError(f"{what} has rows of unequal length. Make them alike.") from error
        if grid.shape != shape:
            raise DataError(
                f"{what} has shape {grid.shape}. It needs a row for each animal and a column for "
                f"each occasion: {shape}."
            )
        local = findings.elsewhere(pd.Index(np.repeat(draft.ids, shape[1])))
        parsed = values.covariate(pd.Series(grid.ravel(), name=name), local)
        result[cell_text(name)] = np.asarray(parsed).reshape(shape)
    return result


def _from_columns(names: list[Any], draft: Draft, what: str) -> pd.DataFrame:
    columns = {}
    for name in names:
        if len(found := alike(cell_text(name), draft.covariates)) != 1:
            raise DataError(
                f"{what} needs a column {name!r} with one value for each animal."
                f"{suggestion(name, draft.covariates)} List each column once."
            )
        columns[found[0]] = draft.covariates.pop(found[0])
    table, k = pd.DataFrame(columns), len(draft.labels)
    place = occasion_places(table.columns, draft.labels)
    if len(names) == k and (place is None or sorted(place) != list(range(k))):
        return table
    if place is None or (place < 0).any() or len(set(place)) < len(place):
        raise DataError(
            f"{what} lists {len(names)} columns. List one for each of the {k} occasions."
        )
    return table.set_axis(place, axis=1).reindex(columns=range(k))


def _by_label(table: pd.DataFrame, draft: Draft, sampled: Array, what: str) -> pd.DataFrame:
    if len(tag := conventional(table.columns, "id")) == 1:
        table = table.set_index(tag[0])
    if unlabelled(table.index) and len(table) != len(draft.ids) and draft.ids.dtype == object:
        return table
    rows = animal_order(table.index, draft.ids, draft.rows, what)
    table = table if rows is None else table.iloc[rows]
    if unlabelled(table.columns) and table.shape[1] == len(draft.labels):
        return table
    place = occasion_places(table.columns, draft.labels)
    place = np.full(table.shape[1], -1) if place is None else place
    times = np.bincount(place[place >= 0], minlength=len(draft.labels))
    if (wrong := (times > 1) | (sampled & (times == 0))).any():
        raise DataError(
            f"{what} needs one column for occasion {listing(draft.labels[wrong])}, and has "
            f"{listing(table.columns, most=12)}. Name its columns for the occasions, or "
            f"pass an array."
        )
    table = table.iloc[:, place >= 0].set_axis(place[place >= 0], axis=1)
    return table.reindex(columns=range(len(draft.labels)))
