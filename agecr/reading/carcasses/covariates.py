"""The covariates of carcasses, in the columns and the types of the animals' covariates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, whole_if_possible
from agecr.errors import counted, listing
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.carcasses.found import Found
from agecr.reading.findings import Findings
from agecr.reading.names import alike
from agecr.records.captures import Records


def carcass_covariates(
    tables: list[Found], kept: list[Array], animal: Array, records: Records, findings: Findings
) -> pd.DataFrame:
    """A row for each kept carcass: the animal's own values, or else those on the carcass's row."""
    unmarked, columns, blanks = animal < 0, {}, []
    used: set[Any] = set()
    for name, own in records.covariates.items():
        parts = []
        for found, keep in zip(tables, kept, strict=True):
            match = alike(name, found.covariates)[:1]
            used.update(match)
            cells = np.full(len(keep), None, dtype=object)
            if match:
                cells = _parsed(found.covariates[match[0]], own, found)
            parts.append(cells[keep])
        cells = np.concatenate(parts)
        cells[~unmarked] = own.to_numpy(dtype=object)[animal[~unmarked]]
        columns[name] = _like(own, cells, findings)
        if n_blank := int((pd.isna(cells) & unmarked).sum()):
            blanks.append(f"{name!r} ({counted(n_blank, 'row')})")
    if blanks:
        findings.notice(
            f"Some unmarked carcasses have no value for {listing(blanks, most=20)}. A model that "
            "uses both those carcasses and that covariate needs one."
        )
    unused = [x for each in tables if each.register for x in each.covariates if x not in used]
    if unused:
        findings.notice(
            f"The carcasses' column {listing(map(repr, dict.fromkeys(unused)), most=20)} is not "
            "used, because the animals have no covariate of that name."
        )
    return pd.DataFrame(columns, index=pd.RangeIndex(len(animal)))


def _parsed(column: pd.Series, own: pd.Series, found: Found) -> Array:
    """The cells as values of the kind that `own` holds, with None for a missing one."""
    codes, texts = values.distinct(column)
    parsed: list[Any]
    if isinstance(own.dtype, pd.CategoricalDtype):
        levels = {cell_text(level): level for level in own.dtype.categories}
        levels = {text.casefold(): level for text, level in levels.items()} | levels
        parsed = [
            levels.get(x, None if x.lower() in values.MISSING else levels.get(x.casefold(), str(x)))
            for x in texts
        ]
    elif own.dtype.kind == "b":
        meaning = dict.fromkeys(values.YES, True) | dict.fromkeys(values.NO, False)
        parsed = [meaning.get(text.lower()) for text in texts]
    else:
        numbers = values.parse_numbers(texts, column.name, found.findings)
        parsed = [number if np.isfinite(number) else None for number in numbers.tolist()]
    cells = np.array(parsed, dtype=object)
    unread = (pd.isna(cells) & ~values.among(texts, values.NO_NUMBER))[codes] & (found.animal < 0)
    if place := found.findings.where(unread, column):
        found.findings.doubt(
            f"A carcass's {column.name!r} is not of the kind that the captures have, and was read "
            f"as missing: {place}. Correct it."
        )
    return cells[codes]


def _like(own: pd.Series, cells: Array, findings: Findings) -> Any:
    missing = pd.isna(cells)
    if isinstance(own.dtype, pd.CategoricalDtype):
        levels = own.dtype.categories.tolist()
        new = [x for x in dict.fromkeys(cells[~missing].tolist()) if x not in own.dtype.categories]
        if new:
            findings.notice(
                f"Some carcasses have {own.name} {listing(map(repr, new))}, which no captured "
                "animal has. If that is a slip, spell the levels alike."
            )
        dtype = pd.CategoricalDtype(levels + new, own.dtype.ordered) if new else own.dtype
        return pd.Categorical(cells, dtype=dtype)
    if own.dtype.kind == "b" and not missing.any():
        return cells.astype(bool)
    numbers = np.where(missing, np.nan, cells).astype(float)
    return whole_if_possible(numbers) if own.dtype.kind == "i" else numbers
