"""Layouts with a row for each animal: a matrix, or a wide table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, last_true
from agecr.errors import DataError
from agecr.io.grid import Table, cell_text
from agecr.limits import require_shape
from agecr.reading import values
from agecr.reading.assemble import assemble
from agecr.reading.carcasses.found import Found, findings_on
from agecr.reading.carcasses.register import Marked, read_registers
from agecr.reading.columns import Columns
from agecr.reading.draft import Draft, Study, has_sites
from agecr.reading.fields import capture_codes, site_codes
from agecr.reading.fields.ages import read_ages
from agecr.reading.fields.counts import read_counts
from agecr.reading.fields.labelled import animal_order, unlabelled
from agecr.reading.fields.spellings import question_spellings
from agecr.reading.fields.tags import Tags, read_tags
from agecr.reading.fields.varying import columns_named
from agecr.reading.findings import Findings
from agecr.reading.guards import columns as column_guards
from agecr.reading.layouts import row_filters
from agecr.reading.layouts.animal_table import join_animals
from agecr.reading.layouts.marks import Marks, live_headers, refuse_live_dead, removed
from agecr.reading.layouts.occasion_columns import in_range, labelled, years_of_visits
from agecr.reading.occasions import as_labels
from agecr.reading.roles.choose import choose_roles, choose_wide_roles, tidied
from agecr.reading.roles.record import Reason
from agecr.records.captures import Records

ROLES = ("id", "age", "birth", "count", "lost")


@dataclass
class Wide:
    """The keywords of a table with a row for each animal. `roles` names its columns.

    A table that was `read` from a file has no labels of the user's for its rows.
    """

    roles: dict[str, Any]
    history: Any = None
    where: Any = None
    animals: Table | None = None
    dayfirst: bool | None = None
    dead: Any = None
    read: bool = False
    headless: bool = False


@dataclass
class _Animals:
    """What goes with each row of captures, and the `columns` of the table that it came from."""

    age: pd.Series | None
    birth: pd.Series | None
    count: pd.Series | None
    lost: Array
    covariates: list[pd.Series]
    rows: pd.Index | None
    dayfirst: bool | None = None
    columns: Columns | None = None
    carcasses: list[Found] = field(default_factory=list)
    where: Any = None


def from_matrix(
    captures: Any, covariates: Any, given: dict[str, Any], study: Study
) -> tuple[Records, Findings]:
    """Build records from an animals-by-occasions array, and arrays that go with its rows."""
    try:
        flat = np.ndim(captures) != 2
    except ValueError as error:
        raise DataError("The rows of captures are of unequal length. Make them alike.") from error
    if flat or len(captures) == 0:
        raise DataError(
            "captures is empty or not two-dimensional. It needs a row for each animal and a "
            "column for each occasion; for history strings, use Histories.from_wide()."
        )
    require_shape(*np.shape(captures))
    if covariates is not None and not isinstance(covariates, pd.DataFrame | Mapping):
        raise DataError("covariates= takes a DataFrame with a row for each animal.")
    frame = pd.DataFrame(captures, copy=False)
    findings = Findings(pd.RangeIndex(len(frame)))
    named = [(role, cells) for role, cells in given.items() if cells is not None]
    own = frame.index if isinstance(captures, pd.DataFrame) else None
    extra = [] if covariates is None else list(covariates.items())
    columns, rows = _lined_up([*named, *extra], own, len(frame))
    roles = {column.name: column for column in columns[: len(named)]}

    if study.live_dead:
        raise DataError("live_dead= is for a table or a file. Use Histories.from_wide().")
    marks = _marks_in_columns(frame, study, findings, blanks=False)
    headers = None if frame.columns.equals(pd.RangeIndex(frame.shape[1])) else list(frame.columns)
    marks.matrix, labels = labelled(marks.matrix, headers, study.occasions, findings, listed=True)
    lost = np.zeros(len(frame), dtype=bool)
    if "lost" in roles:
        lost = values.flags(roles["lost"], findings, "lost")
    age, birth, count = (roles.get(role) for role in ("age", "birth", "count"))
    animals = _Animals(age, birth, count, lost, columns[len(named) :], rows)
    return _finish(marks, labels, animals, study, findings), findings


def _lined_up(
    given: list[tuple[Any, Any]], rows: pd.Index | None, size: int
) -> tuple[list[pd.Series], pd.Index | None]:
    """Put Series in the order of the captures' `rows`. With no such labels, they must agree."""
    columns, first = [], None
    for name, cells in given:
        if isinstance(cells, pd.Series):
            order = None if rows is None else animal_order(cells.index, None, rows, repr(name))
            cells = cells if order is None else cells.iloc[order]
            if rows is None or unlabelled(rows):
                first = first or (name, cells.index)
                _require_same_order(first, (name, cells.index))
        if np.ndim(cells) != 1 or len(cells) != size:
            raise DataError(f"{name!r} needs one value for each of the {size:,} histories.")
        columns.append(pd.Series(cells, name=name).reset_index(drop=True))
    return columns, first[1] if rows is None and first else rows


def _require_same_order(one: tuple[Any, pd.Index], other: tuple[Any, pd.Index]) -> None:
    if not one[1].equals(other[1]) and set(one[1]) == set(other[1]):
        raise DataError(
            f"{one[0]!r} and {other[0]!r} have their labels in different orders, and the captures "
            "have none to match them by. Put both in the order of the captures."
        )


def from_wide(frame: pd.DataFrame, wide: Wide, study: Study, findings: Findings) -> Records:
    """Build records from a table with a history string, or a column for each occasion."""
    wide = replace(wide, history=in_range(wide.history, list(frame.columns)))
    with column_guards.explained(findings):
        return _from_rows(frame, wide, study, findings)


def _from_rows(frame: pd.DataFrame, wide: Wide, study: Study, findings: Findings) -> Records:
    columns = _wanted_rows(frame, wide, study, findings)
    occasions = None if study.occasions is None else as_labels(study.occasions)
    history = columns.roles.parts["history"]
    headers = history.column if isinstance(history.column, list) else None
    listed = headers is not None and history.reason is Reason.NAMED
    marks = _marks(columns, headers, occasions, study)
    headers = None if wide.headless and isinstance((headers or [0])[0], int) else headers
    if study.live_dead:
        marks.split_pairs(findings)
        headers, deaths = live_headers(headers), marks.deaths
        assert deaths is not None
        marks.deaths = labelled(deaths, headers, occasions, findings, listed=listed)[0] > 0
    marks.matrix, labels = labelled(marks.matrix, headers, occasions, findings, listed=listed)
    marks.read_dead(wide.dead, findings)
    carcasses = _carcasses(marks, columns)
    age, birth, count = (columns.find(role) for role in ("age", "birth", "count"))
    with findings.about("lost"):
        lost = row_filters.marked(columns, "lost")
    study.occasions = None if occasions is None else labels
    covariates = [columns.frame[name] for name in columns.covariates]
    rows = None if wide.read else columns.frame.index
    animals = _Animals(
        age, birth, count, lost, covariates, rows, wide.dayfirst, columns, carcasses, wide.where
    )
    by_occasion = {}
    free = study.occasion_covariates is None and "year" not in columns.covariates
    if free and (years := years_of_visits(headers, labels)) is not None:
        by_occasion["year"] = years
        if study.primary is None:
            findings.notice(
                "The occasions are visits within years. If few animals come or go between the "
                "visits of a year, pass primary='year'."
            )
    return _finish(marks, labels, animals, study, findings, by_occasion)


def _marks(
    columns: Columns, headers: list[Any] | None, occasions: pd.Index | None, study: Study
) -> Marks:
    """Read the history strings, or the columns with these `headers`."""
    findings, coded = columns.findings, has_sites(study.sites)
    if headers is not None:
        return _marks_in_columns(columns.frame[headers], study, findings, blanks=True)
    column = columns.frame[columns.chosen("history")]
    width = None if occasions is None else len(occasions) * (2 if study.live_dead else 1)
    if width is not None and study.live_dead is None:
        lengths = {len(cell_text(cell)) for cell in column.array[:50]}
        if lengths == {2 * width}:
            raise DataError(
                f"The histories have {2 * width} marks, and occasions= lists {width}. If they are "
                "MARK's live-dead pairs, pass live_dead=True. Otherwise correct occasions=."
            )
    with findings.about("history"):
        if coded:
            marks = Marks(*site_codes.from_strings(column, width, findings))
        else:
            marks = Marks(capture_codes.from_strings(column, width, findings))
    if study.live_dead is None and occasions is None:
        refuse_live_dead(marks.matrix, columns.find("count"), findings)
    return marks


def _marks_in_columns(
    frame: pd.DataFrame, study: Study, findings: Findings, *, blanks: bool
) -> Marks:
    if has_sites(study.sites):
        return Marks(*site_codes.from_columns(frame, findings))
    return Marks(capture_codes.from_columns(frame, findings, blanks=blanks))


def _carcasses(marks: Marks, columns: Columns) -> list[Found]:
    """The rows with a death. Those that have no capture leave the table and the marks."""
    findings = columns.findings
    if (place := marks.death_places(findings)) is None or not (dead := place >= 0).any():
        return []
    alive = ~dead | marks.matrix.any(axis=1)
    if not alive.any():
        raise DataError("No row has the capture of a live animal. Check dead= and live_dead=.")
    with findings.about("count"):
        count = np.abs(read_counts(columns.find("count"), findings))
    findings.raise_problems()
    dead &= count > 0
    frame, animal = columns.frame[dead], np.where(alive, np.cumsum(alive) - 1, -1)[dead]
    tags = np.full(len(frame), "", dtype=object)
    if findings.ids is not None:
        tags[:] = [cell_text(tag) for tag in findings.ids[dead].tolist()]
    found = Found(findings_on(findings, dead), tags, animal, count[dead])
    found.place, found.died, found.fixed = place[dead], marks.died, marks.died == "after"
    found.covariates = {name: frame[name] for name in columns.covariates}
    # The age on a row is that at its first record, which is the death only if it has no capture.
    found.age, found.birth = (
        None if cells is None else cells[dead].astype(object).where(animal < 0)
        for cells in map(columns.find, ("age", "birth"))
    )
    columns.keep(alive)
    marks.matrix = marks.matrix[alive]
    return [found]


def _wanted_rows(frame: pd.DataFrame, wide: Wide, study: Study, findings: Findings) -> Columns:
    """Choose the columns, keep the rows that are wanted, read their ids, and join the animals."""
    given: dict[str, Any] = dict.fromkeys(ROLES) | wide.roles
    given |= {"history": wide.history, "dead": False if wide.dead is False else None}

    def with_roles(table: pd.DataFrame) -> Columns:
        spared = columns_named(study.varying_covariates)
        roles = choose_wide_roles(
            table, given, spared, findings, headless=wide.headless, coded=has_sites(study.sites)
        )
        return Columns(table, roles, findings)

    frame = tidied(frame, findings)
    if wide.animals is None:
        columns = with_roles(frame)
    else:  # The other parts may be in the table of animals, and are chosen once it is joined.
        columns = Columns(frame, choose_roles(frame, {"id": given.get("id")}, ["id"]), findings)
    animals = None if wide.animals is None else wide.animals.frame
    now, later = row_filters.split_where(wide.where, animals, columns)
    columns.keep(row_filters.wanted_rows(columns, now, [])[0])
    names = columns.chosen("id")
    if names is None:
        return columns
    if len(names) > 1:
        raise DataError("Several tag columns are only for a log. Name one with id=.")
    with findings.about("id"):
        tags = _unique_ids(columns.frame[names[0]], findings)
    if wide.animals is not None:
        given |= columns.roles.parts
        columns = with_roles(join_animals(columns, tags, names, wide.animals, None)[0])
        columns.keep(row_filters.wanted_rows(columns, later, [])[0])
    return columns


def _unique_ids(column: pd.Series, findings: Findings) -> Tags:
    tags = read_tags([column], None, findings)
    question_spellings(tags, findings)
    ids, blank = tags.written(), tags.first < 0
    findings.problem(
        (np.bincount(tags.first + 1)[tags.first + 1] > 1) & ~blank,
        "Duplicate ids",
        "A wide table has one row for each animal: merge the rows, or correct the ids.",
        ids,
    )
    if blank.any():
        findings.doubt(f"A blank id was kept as an animal of its own: {findings.where(blank)}.")
        ids[blank] = [f"(blank, row {row})" for row in findings.rows[blank]]
        codes, names = pd.factorize(ids)
        tags = Tags(codes[:, None], names)
    findings.ids = ids
    return tags


def _finish(
    marks: Marks,
    labels: pd.Index,
    animals: _Animals,
    study: Study,
    findings: Findings,
    by_occasion: dict[str, Any] | None = None,
) -> Records:
    matrix = marks.matrix
    if matrix.shape[1] == 0:
        raise DataError("The captures have no columns. They need one for each occasion.")
    caught = matrix > 0
    with findings.about("count"):
        count = read_counts(animals.count, findings)
    first = caught.argmax(axis=1)
    findings.problem(
        ~caught[np.arange(len(first)), first] & (count != 0),
        "A history is all zeros",
        "An animal that was never caught cannot be in the data: remove the row.",
    )
    events, sites = marks.sites(study, findings) or (None, None)
    lost = removed(matrix) if sites is None else np.zeros(len(matrix), dtype=bool)
    if lost.any():
        last = last_true(caught)
        findings.problem(
            lost & ((matrix == 2).argmax(axis=1) < last),
            "An animal was caught after its loss on capture (2)",
            f"Correct the history. {capture_codes.SITES_REMEDY}",
        )
    if (count < 0).any():
        findings.notice("Negative frequencies were read as losses on capture, as in MARK.")
    draft = Draft(
        ids=np.arange(1, len(caught) + 1) if findings.ids is None else findings.ids,
        caught=caught,
        count=np.abs(count),
        lost=lost | animals.lost | (count < 0),
        labels=labels,
        readings=read_ages(animals.age, animals.birth, study, findings, animals.dayfirst),
        animal=np.where(count == 0, -1, np.arange(len(caught))),
        occasion=first,
        covariates={cell_text(c.name): values.covariate(c, findings) for c in animals.covariates},
        by_occasion=by_occasion or {},
        rows=animals.rows,
        sites=sites,
        events=events,
        dayfirst=animals.dayfirst,
    )
    own = np.arange(len(caught))
    tags = None if findings.ids is None else Tags(own[:, None], findings.ids)
    names = {} if animals.columns is None else animals.columns.roles.chosen
    marked = Marked(tags, own, names, animals.where)
    draft.carcasses = animals.carcasses + read_registers(study, marked, findings)
    if animals.columns is not None:
        column_guards.question(animals.columns, draft, lost | animals.lost, in_log=False)
    return assemble(draft, study, findings)
