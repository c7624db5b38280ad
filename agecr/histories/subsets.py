"""A query or a mask to the animals that it chooses."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, listing
from agecr.reading.fields.labelled import animal_order, unlabelled
from agecr.records import export
from agecr.records.captures import Records


def chosen_animals(records: Records, choice: Any, rows: pd.Index | None) -> Array:
    """A boolean for each history. `rows` are their labels in the user's own table."""
    if isinstance(choice, str):
        choice = _answer(records, choice)
    elif isinstance(choice, pd.Series):
        choice = _in_order(choice, records, rows)
    keep = np.asarray(choice)
    if keep.dtype != bool or keep.shape != (len(records),):
        raise DataError(f"A subset needs True or False for each of {len(records):,} histories.")
    if not keep.any():
        raise DataError("The subset has no animals. Check the query or mask.")
    return keep


def chosen_carcasses(records: Records, choice: Any) -> tuple[Records, str]:
    """Keep the unmarked carcasses that a query chooses, and say what could not be decided."""
    if (dead := records.carcasses) is None:
        return records, ""
    unmarked, doubt = ~dead.marked, ""
    keep = np.zeros(len(unmarked), dtype=bool)
    if unmarked.any():
        used = [name for name in dead.covariates if _mentions(choice, name)]
        blank = dead.covariates[used].isna().any(axis=1).to_numpy() & unmarked
        answer = None
        if used and (blank != unmarked).any():
            with suppress(Exception):  # The query worked on the animals, so it needs their columns.
                answer = dead.covariates.eval(
                    choice, local_dict={}, global_dict={}, engine="python"
                )
        if answer is None:
            doubt = (
                f"The subset leaves out all the unmarked carcasses ({dead.count[unmarked].sum():,})"
                ", since it cannot tell which belong to it. To keep them, choose by a query on "
                "covariates that they have, such as \"sex == 'F'\"."
            )
        else:
            keep = np.asarray(answer, dtype=bool) & ~blank
            if blank.any():
                doubt = (
                    f"The subset leaves out the unmarked carcasses that have no {listing(used)} "
                    f"({dead.count[blank].sum():,}). If some belong to it, a model of all "
                    "carcasses gives too low an N. Fill in the values."
                )
    keep = keep | dead.marked
    return replace(records, carcasses=dead.take(keep) if keep.any() else None), doubt


def _mentions(query: Any, name: Any) -> bool:
    return isinstance(query, str) and bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", query))


def _in_order(mask: pd.Series, records: Records, rows: pd.Index | None) -> pd.Series:
    """Match a mask to the user's own table, to the ids, or to the rows of `to_wide`."""
    index = mask.index
    if unlabelled(index) or (rows is not None and index.equals(rows)):
        return mask
    if index.name is None and index.dtype.kind == "i" and unlabelled(index.sort_values()):
        return mask.sort_index()
    order = animal_order(index, records.ids, rows, "The mask")
    return mask if order is None else mask.iloc[order]


def _answer(records: Records, query: str) -> Any:
    table = export.to_wide(records)
    if "age" in table:
        table["age"] = export.readable_ages(records, np.arange(len(records)), records.first)
    try:
        return table.eval(query, local_dict={}, global_dict={}, engine="python")
    except Exception as error:
        if records.sites is not None and _mentions(query, "site"):
            raise DataError(
                "An animal's site can change, so it cannot choose animals. For N at each site, use "
                "open_population(movement='~ site:to') and abundance(by='site')."
            ) from error
        for name in records.at_capture:
            if _mentions(query, name):
                raise DataError(
                    f"{name!r} changes between an animal's captures, so it cannot choose animals. "
                    f"Read the data with settle={{{name!r}: 'commonest'}}, or keep rows "
                    f"with where=."
                ) from error
        raise DataError(
            f"The query {query!r} failed: {error}. Its columns are {', '.join(table)}."
        ) from error
