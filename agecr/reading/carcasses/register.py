"""A kill register: a table with a row for each carcass, matched to the captures by tag."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.io.grid import Table, cell_text
from agecr.reading import values
from agecr.reading.carcasses.found import Found
from agecr.reading.columns import Columns
from agecr.reading.draft import Study
from agecr.reading.fields.ages import named_for_marking
from agecr.reading.fields.counts import read_counts
from agecr.reading.fields.spellings import match_spellings
from agecr.reading.fields.tags import Tags, read_tags
from agecr.reading.fields.untagged import NO_TAG, means_unread
from agecr.reading.findings import Findings
from agecr.reading.names import OF_BIRTH, OF_OTHERS, TAGS, alike, words_of
from agecr.reading.parts.catalogue import conventional
from agecr.reading.roles.choose import choose_roles, listed_names, tidied
from agecr.reading.timing.combined import as_dates, date_parts

PARTS = ("id", "occasion", "age", "birth", "count")
# The columns of the carcasses that `to_inp` stored. The occasion is a position, from 0.
STORED = {"id": "(id)", "occasion": "(occasion)", "age": "(age)", "count": "(count)"}
STORED_OPEN, STORED_MARKED = "(open)", "(marked)"
_HINTS = {"id": TAGS | {"eartag"}, "occasion": {"date", "year", "yr"}, "age": {"age"}}
_NOT_OF_DEATH = OF_BIRTH | OF_OTHERS | {"tagged", "tagging", "marked", "marking", "capture"}
_NOT_OF_DEATH |= {"ringed", "ringing", "banded", "banding", "release", "released"}
_NOT_A_MARK = {"hunter", "kill", "harvest", "permit", "licence", "license", "seal", "type"}
_INVENTED = re.compile(r"\(carcass \d+\)")


@dataclass
class Marked:
    """What a register is matched to: the `tags` of the captures, and the `animal` of each row.

    `names` are the columns that the captures have for each part, which a register may share.
    """

    tags: Tags | None
    animal: Array
    names: dict[str, Any] = field(default_factory=dict)
    where: Any = None
    no_tag: Any = None
    loosely: bool = True


def read_registers(study: Study, marked: Marked, findings: Findings) -> list[Found]:
    """Read each table of ``carcasses=``."""
    given, named = study.carcasses, study.carcass_columns
    if named is not None and (not isinstance(named, Mapping) or not set(named) <= set(PARTS)):
        raise DataError(
            f"carcass_columns= maps any of {', '.join(PARTS)} to a column of the register, as in "
            "carcass_columns={'occasion': 'shot_on'}."
        )
    if given is None:
        if named is not None:
            raise DataError("carcass_columns= needs a register. Pass it in carcasses=.")
        return []
    found = []
    for table in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(table, Table | pd.DataFrame):
            raise DataError(
                "carcasses= takes a DataFrame with a row for each carcass; in read(), a file. For "
                "carcasses among the captures, use dead=."
            )
        table = Table(table) if isinstance(table, pd.DataFrame) else table
        name = table.name or "carcasses="
        findings.take(table.remarks)
        local = findings.elsewhere(table.frame.index)
        local.semicolons, local.problems, local.blamed = table.semicolons, [], set()
        try:
            found.append(_read(tidied(table.frame, local), name, dict(named or {}), marked, local))
        except DataError as error:
            raise DataError(f"In {name}: {error}") from error
    return found


def _read(
    frame: pd.DataFrame, name: str, named: dict[str, Any], marked: Marked, findings: Findings
) -> Found:
    stored = STORED_OPEN in frame
    if stored:
        named = STORED | {"birth": False}
    listed = listed_names(named.get("occasion"), frame.columns)
    parts = date_parts(list(frame) if "occasion" not in named else listed)
    if len(parts) == 3 and all(alike(each, frame.columns) for each in parts.values()):
        cells = [frame[alike(each, frame.columns)[0]] for each in parts.values()]
        joined = as_dates(cells).astype(object)
        frame = frame.assign(**{str(joined.name): joined.where(joined != "", cells[0])})
        named["occasion"] = joined.name
    given = {part: named[part] if part in named else _guess(frame, part, marked) for part in PARTS}
    if given["occasion"] is False:
        raise DataError("Every carcass needs its year or date. Name it in carcass_columns=.")
    columns = Columns(frame, choose_roles(frame, given), findings)
    columns.keep(_wanted(columns, marked.where))
    count = read_counts(columns.find("count"), findings)
    findings.problem(count < 0, "A frequency is negative", "Correct it.")
    findings.raise_problems()
    columns.keep(count > 0)
    tags, animal = _owners(columns, marked, name, stored=stored)
    found = Found(findings, tags, animal, count[count > 0], register=name)
    found.covariates = {each: columns.frame[each] for each in columns.covariates}
    if stored:
        found.place, found.died = columns.frame[STORED["occasion"]].to_numpy(), "after"
        found.fixed = True
        ages = columns.frame[STORED["age"]].to_numpy(dtype=float)
        found.stored_ages = ages, found.covariates.pop(STORED_OPEN).to_numpy(dtype=bool)
        del found.covariates[STORED_MARKED]
        return found
    found.when, found.age, found.birth = map(columns.find, ("occasion", "age", "birth"))
    chosen = ", ".join(f"{part} = {columns.roles.written(part)}" for part in columns.roles.chosen)
    findings.notice(f"The columns of {name} are {chosen}; carcass_columns= chooses others.")
    return found


def _guess(frame: pd.DataFrame, part: str, marked: Marked) -> Any:
    """A column named as in the captures, or else with a usual name, or else with a telling word."""
    names = [name for name in frame if not (part == "age" and named_for_marking(name))]
    own = [each for name in values.as_list(marked.names.get(part)) for each in alike(name, names)]
    if own and part == "id":
        return own
    unfit = _NOT_OF_DEATH | (_NOT_A_MARK if part == "id" else set())
    hinted = [x for x in names if words_of(x) & _HINTS.get(part, set()) and not words_of(x) & unfit]
    found = own or conventional(names, part) or hinted
    if part == "occasion":  # A date says more than its year does.
        found = [x for x in hinted if "date" in words_of(x)] or found
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(
            f"Columns {' and '.join(map(repr, found))} could each be the {part}. Choose one, as in "
            f"carcass_columns={ {part: found[0]} }."
        )
    if part in ("id", "occasion"):
        none = ", or pass carcass_columns={'id': False} if no carcass was of a marked animal"
        raise DataError(
            f"No {part} column was found among {listing(map(repr, names), most=15)}. Name it, as "
            f"in carcass_columns={ {part: 'NAME'} }{none if part == 'id' else ''}."
        )
    return False


def _wanted(columns: Columns, where: Any) -> Array:
    """The rows that ``where=`` keeps. Without it, others' carcasses would pass for unmarked."""
    keep = np.ones(len(columns.frame), dtype=bool)
    for name, wanted in (where or {}).items():
        if not (own := alike(name, columns.frame.columns)):
            raise DataError(
                f"where= needs {name!r} on every row, and there is no such column. Add it, or "
                "leave out where= and take a subset() of the animals."
            )
        keep &= values.matching(columns.frame[own[0]], wanted)[0]
    if not keep.any():
        raise DataError("where= keeps no carcass. Spell its values alike in both tables.")
    if not keep.all():
        columns.findings.notice(f"where= left out {counted((~keep).sum(), 'row')} of carcasses.")
    return keep


def _owners(columns: Columns, marked: Marked, name: str, *, stored: bool) -> tuple[Array, Array]:
    """Each row's tag as text, and its animal among the captures or -1."""
    findings, n_rows = columns.findings, len(columns.frame)
    if columns.chosen("id") is None:
        return np.full(n_rows, "", dtype=object), np.full(n_rows, -1)
    own = read_tags([columns.frame[each] for each in columns.chosen("id")], marked.no_tag, findings)
    findings.raise_problems()
    texts = [cell_text(each) for each in own.names.tolist()]
    animal_of_tag = np.full(len(texts), -1)
    if (known := marked.tags) is not None:
        of_known = np.full(len(known.names) + 1, -1)
        of_known[known.codes] = marked.animal[:, None]
        of_known[-1] = -1
        loosely = marked.loosely and not stored
        animal_of_tag = of_known[match_spellings(own, known, findings, name, loosely=loosely)]
    unread = np.array([means_unread(text) for text in texts], dtype=bool) & (animal_of_tag < 0)
    invented = np.array([_INVENTED.fullmatch(text) is not None for text in texts], dtype=bool)
    no_tag = (values.among(texts, frozenset(NO_TAG) | {"?"}) | invented) & (animal_of_tag < 0)
    each = np.append(animal_of_tag, -1)[own.codes]
    animal = each.max(axis=1)
    if stored:
        animal = np.where(columns.frame[STORED_MARKED], animal, -1)
    question_unread(np.append(unread, False)[own.codes].any(axis=1) & (animal < 0), findings)
    own = own.without(no_tag | unread)
    tags = np.array([cell_text(tag) for tag in own.written().tolist()], dtype=object)
    tags[own.first < 0] = ""
    findings.ids, findings.id_of_row = own.names, own.first
    findings.problem(
        ((each >= 0) & (each != animal[:, None])).any(axis=1),
        "A carcass has the tags of two animals",
        "Correct one, or put both tags on one of the animal's captures.",
    )
    strangers = (animal < 0) & (tags != "") & (not stored)
    if known is None:
        findings.problem(
            strangers,
            "A carcass has a tag, but the captures have none to match it to",
            "Name their column of tags with id=.",
        )
    findings.raise_problems()
    if strangers.any():
        # Where every carcass has a number of its own, a new one is no sign of a slip.
        odd = (tags == "").any() or (animal < 0).all()
        (findings.doubt if odd else findings.notice)(
            f"In {name}, {counted(strangers.sum(), 'row')} with a tag that no capture has "
            f"counted as never caught: {findings.where(strangers)}. If a tag is mistyped, correct "
            "it, since a marked carcass that is not recognised makes N too high."
        )
    return tags, animal


def question_unread(unread: Array, findings: Findings) -> None:
    """Doubt the carcasses of marked animals whose tag was lost or not read."""
    if place := findings.where(unread):
        findings.doubt(
            f"A carcass whose tag was lost or not read counts as never caught: {place}. That makes "
            "N too high in a model that uses unmarked carcasses. Fill in the tag if it is known."
        )
