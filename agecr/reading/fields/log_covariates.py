"""The other columns of a log: values of the animal, of the occasion, or only of the capture."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, whole_if_possible
from agecr.errors import DataError, counted, listing
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.columns import Columns
from agecr.reading.draft import Draft
from agecr.reading.names import OF_PLACES, OF_STATES, SEX, SPECIES, spelt, words_of
from agecr.reading.parts.fates import tells_of_deaths
from agecr.records.births import earliest

RULES = ("first", "last", "commonest", "mean")
_MOST_SITES = 30  # Labels, for a column to be offered as sites whatever its name.
_OF_TIME = {"date", "datetime", "time", "day", "month", "year"}


def place_covariates(columns: Columns, settle: Any, moment: Array, draft: Draft) -> None:
    """File each column that is left in the draft."""
    findings, rules = columns.findings, _rules(settle, columns)
    animal, n_animals = draft.animal, len(draft.ids)
    for column in columns.covariates:
        name, cells = cell_text(column), values.covariate(columns.frame[column], findings)
        value = known_values(name, cells)
        known = ~np.isnan(value)
        first = earliest(animal, moment, known, n_animals)
        n_changing = len(np.unique(animal[known & (value != value[first][animal])]))

        if not n_changing:
            draft.covariates[name] = _of_animals(cells, first, animal)
            if filled := len(np.unique(animal[~known & (first >= 0)[animal]])):
                findings.notice_of(
                    "Where a value was unknown on some of an animal's captures, the known value is "
                    "used: {}.",
                    f"{name!r} ({counted(filled, 'animal')})",
                )
        elif column in rules:
            draft.covariates[name] = _settled(name, cells, value, rules[column], moment, draft)
            findings.notice_of(
                "settle= gave one value to animals that had several: {}.",
                f"the {rules[column]} {name!r} ({counted(n_changing, 'animal')})",
            )
            if _may_be_sites(name, cells):
                where = "where they were first caught"
                if rules[column] != "first":
                    where = f"their {rules[column]} {name!r}"
                offer = f" For N by site with movement, pass sites={name!r} in place of settle=."
                findings.doubt(
                    f"{name!r} changes for {counted(n_changing, 'animal')}. N by {name!r} counts "
                    f"animals by {where}, and not by where they are on each occasion."
                    + (offer if draft.sites is None else "")
                )
        elif (by_occasion := _of_occasions(cells, draft)) is not None:
            draft.by_occasion[name] = by_occasion
        else:
            draft.at_capture[name] = _of_captures(cells, draft)
            example = draft.ids[animal[(known & (value != value[first][animal])).argmax()]]
            findings.notice_of(
                "What changes between captures is not known on other occasions, so formulas cannot "
                "use it unless settle= gives each animal one value: {}.",
                f"{name!r} ({counted(n_changing, 'animal')}, such as {example})",
            )
            if draft.sites is None and _may_be_sites(name, cells):
                findings.notice(
                    f"If {name!r} is a site or a state that animals move between, pass "
                    f"sites={name!r}."
                )


def _may_be_sites(name: str, cells: Any) -> bool:
    """Whether a column holds a few labels or is named for a place.

    Animals do not move to and fro between sexes or species, dates, or life and death.
    """
    labels = cells.categories if isinstance(cells, pd.Categorical) else []
    if spelt([name], f"{SEX}|{SPECIES}") or tells_of_deaths(name, labels):
        return False
    if words_of(name) & (OF_PLACES | OF_STATES):
        return True
    if words_of(name) & _OF_TIME:
        return False
    if isinstance(cells, pd.Categorical):
        return len(cells.categories) <= _MOST_SITES
    return bool(cells.dtype.kind != "f" and cells.min() >= 0 and cells.max() <= 1)


def _rules(settle: Any, columns: Columns) -> dict[Any, str]:
    if settle is not None and not isinstance(settle, Mapping):
        raise DataError("settle= takes columns and rules, as in {'sex': 'commonest'}.")
    for name, rule in (settle or {}).items():
        if not isinstance(rule, str) or rule not in RULES:
            raise DataError(f"settle= has {rule!r} for {name!r}. Use one of: {', '.join(RULES)}.")
    return {
        columns.named(name, "settle", columns.covariates): r for name, r in (settle or {}).items()
    }


def known_values(name: str, cells: Any) -> Array:
    """A covariate as numbers that can be compared, with NaN where it was not determined."""
    if not isinstance(cells, pd.Categorical):
        return np.asarray(cells, dtype=float)
    unknown = values.among(map(str, cells.categories), values.unknown_levels(name))
    return np.append(np.where(unknown, np.nan, np.arange(len(unknown))), np.nan)[cells.codes]


def _first_given(cells: Any, group: Array, n_groups: int) -> Array:
    """Each group's first row with a value; or, if it has none, another of its rows, or -1."""
    everywhere = np.ones(len(group), dtype=bool)
    return earliest(group, pd.isna(cells).astype(np.int64), everywhere, n_groups)


def _of_animals(cells: Any, row: Array, animal: Array) -> Any:
    """Take a row for each animal. One with no known value keeps a label such as "unknown"."""
    if (row < 0).any():
        row = np.where(row < 0, _first_given(cells, animal, len(row)), row)
    return cells[row]


def _settled(name: str, cells: Any, value: Array, rule: str, moment: Array, draft: Draft) -> Any:
    animal, n_animals, known = draft.animal, len(draft.ids), ~np.isnan(value)
    if rule == "mean":
        if isinstance(cells, pd.Categorical):
            labels = (repr(x) for x in cells.categories if np.isnan(values.number(str(x))))
            raise DataError(
                f"settle= cannot take the mean of {name!r}, which holds labels such as "
                f"{listing(labels) or listing(cells.categories)}. Correct them, or use "
                f"another rule."
            )
        return whole_if_possible(pd.Series(value).groupby(animal).mean().to_numpy())
    if rule == "last":
        row = earliest(animal[::-1], moment.max() - moment[::-1], known[::-1], n_animals)
        return _of_animals(cells, np.where(row < 0, -1, len(animal) - 1 - row), animal)
    if rule == "commonest":  # A tie goes to the earliest.
        times = pd.Series(known).groupby([animal, np.nan_to_num(value)]).transform("sum") * known
        known &= (times == times.groupby(animal).transform("max")).to_numpy()
    return _of_animals(cells, earliest(animal, moment, known, n_animals), animal)


def _of_occasions(cells: Any, draft: Draft) -> pd.Series | None:
    """A value for each occasion, if all its captures share one and that is no accident."""
    n_animals, n_occasions = draft.caught.shape
    row = _first_given(cells, draft.occasion, n_occasions)
    if pd.isna(cells).any() or (cells != cells[row[draft.occasion]]).any():
        return None
    if n_animals <= 2 or np.median(draft.caught.sum(axis=0)) <= 1:
        return None
    return pd.Series(cells[row[row >= 0]], np.flatnonzero(row >= 0)).reindex(range(n_occasions))


def _of_captures(cells: Any, draft: Draft) -> Any:
    captures = np.flatnonzero(draft.caught)
    capture = np.searchsorted(captures, draft.animal * len(draft.labels) + draft.occasion)
    return cells[_first_given(cells, capture, len(captures))]
