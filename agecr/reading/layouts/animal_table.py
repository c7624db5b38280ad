"""A table of animals, joined by tag to the rows that hold their captures."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.io.grid import Table
from agecr.reading import values
from agecr.reading.columns import Columns
from agecr.reading.fields.spellings import match_spellings, question_spellings
from agecr.reading.fields.tags import Tags, read_tags
from agecr.reading.findings import Findings
from agecr.reading.names import alike
from agecr.reading.parts.catalogue import conventional
from agecr.reading.roles.choose import choose_roles, tidied


def join_animals(
    columns: Columns,
    tags: Tags,
    tag_columns: list[Any],
    animals: Table,
    no_tag: Any,
    *,
    loosely: bool = True,
) -> tuple[pd.DataFrame, list[Any]]:
    """The table with its animals' values on each row, and the names of the columns added."""
    findings = columns.findings
    findings.take(animals.remarks)
    local = findings.elsewhere(animals.frame.index)
    local.semicolons, findings.semicolons = (
        animals.semicolons,
        findings.semicolons or animals.semicolons,
    )
    try:
        table, row = _rows_of_owners(
            tags, tag_columns, animals.frame, no_tag, local, loosely=loosely
        )
    except DataError as error:
        raise DataError(f"In animals=: {error}") from error
    row = row[tags.owners[tags.first]]
    if (row < 0).all():
        raise DataError(
            f"No tag of the captures, such as {str(tags.written()[0])!r}, is in animals=. "
            "Spell the tags alike in both tables."
        )
    if len(unknown := pd.unique(tags.written()[(row < 0) & ~tags.untagged])):
        findings.doubt(
            f"animals= has no row for {counted(len(unknown), 'animal')}: {listing(unknown)}. "
            "They are kept, with its columns blank."
        )
    if unseen := len(table.frame) - len(set(row[row >= 0].tolist())):
        findings.notice(f"Left out {counted(unseen, 'row')} of animals= with no capture.")
    if when := conventional(table.covariates, "occasion"):
        _question_ringing_table(when[0], table, findings)

    frame, added = columns.frame.copy(), []
    for name in table.covariates:
        cells = table.frame[name].reset_index(drop=True).reindex(row).set_axis(frame.index)
        own = [] if name in when else alike(name, frame.columns)
        if own:
            frame[own[0]] = _combined(frame[own[0]], cells, findings)
        else:
            added.append(f"{name}_animal" if name in when else name)
            frame[added[-1]] = cells
    return frame, added


def _rows_of_owners(
    tags: Tags,
    tag_columns: list[Any],
    frame: pd.DataFrame,
    no_tag: Any,
    findings: Findings,
    *,
    loosely: bool,
) -> tuple[Columns, Array]:
    """The table's columns, and its row for each animal of the captures, or -1."""
    names = [*frame.columns, frame.index.name]
    shared = [name for name in tag_columns if alike(name, names)]
    frame = tidied(frame, findings)
    table = Columns(frame, choose_roles(frame, {"id": shared or None}, ["id"]), findings)
    own = read_tags([table.frame[name] for name in table.chosen("id")], no_tag, findings)
    question_spellings(own, findings)
    row, column = np.nonzero(own.codes >= 0)
    tag = match_spellings(own, tags, findings, loosely=loosely)[own.codes[row, column]]
    owners = tags.owners
    pairs = pd.DataFrame({"row": row, "owner": owners[tag]})[tag >= 0].drop_duplicates()
    findings.problem(
        pairs["row"][pairs["owner"].duplicated(keep=False)].to_numpy(),
        "An animal has several rows",
        "Keep one; if the rows are captures, list both tables to read them as one log.",
        own.written(),
    )
    findings.problem(
        pd.unique(pairs["row"][pairs["row"].duplicated()]),
        "A row has tags that no capture links",
        "Put both tags on one of the animal's captures.",
        own.written(),
    )
    findings.raise_problems()
    rows = np.full(len(owners), -1)
    rows[pairs["owner"]] = pairs["row"]
    return table, rows


def _question_ringing_table(when: Any, table: Columns, findings: Findings) -> None:
    remedy = "If its rows are captures too, list both tables to read them as one log"
    if age := conventional(table.covariates, "age"):
        raise DataError(
            f"animals= has {age[0]!r} and {when!r}, so the age may not be that at the first "
            f"capture. {remedy}; otherwise remove {when!r}."
        )
    findings.doubt(
        f"The rows of animals= were not counted as captures, but have a {when!r}. {remedy}."
    )


def _combined(own: pd.Series, joined: pd.Series, findings: Findings) -> pd.Series:
    """Where both tables have a column, take the value of the table of animals, if it has one."""
    if conventional([own.name], "age"):
        raise DataError(f"Both the captures and animals= have {own.name!r}. Remove it from one.")
    blank = values.NO_NUMBER
    texts = [np.array(x, dtype=object)[c] for c, x in map(values.distinct, (own, joined))]
    has_own, has_joined = (~values.among(each, blank) for each in texts)
    if place := findings.where(has_own & has_joined & (texts[0] != texts[1])):
        findings.doubt_of(
            "Where the captures disagree with animals=, its value is used: {}.",
            f"{own.name!r} on {place}",
        )
    return joined.astype(object).where(has_joined, own.astype(object))
