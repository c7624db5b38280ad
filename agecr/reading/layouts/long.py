"""The layout with a row for each capture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.io.grid import Table, cell_text
from agecr.limits import require_shape
from agecr.reading import values
from agecr.reading.assemble import assemble
from agecr.reading.columns import Columns
from agecr.reading.draft import Draft, Study
from agecr.reading.fields import ages
from agecr.reading.fields.log_covariates import place_covariates
from agecr.reading.fields.tags import Tags, numbered, read_tags, tagged_rows
from agecr.reading.findings import Findings
from agecr.reading.guards import columns as column_guards
from agecr.reading.guards import sampling
from agecr.reading.guards import tags as tag_guards
from agecr.reading.layouts import row_filters
from agecr.reading.layouts.animal_table import join_animals
from agecr.reading.layouts.stacking import stack
from agecr.reading.names import alike
from agecr.reading.roles.choose import choose_roles, tidied
from agecr.reading.timing import dates, seasons
from agecr.reading.timing.calendar import Calendar
from agecr.reading.timing.combined import When
from agecr.reading.timing.ordering import question_wrapping
from agecr.reading.timing.timeline import Timeline, read_timeline
from agecr.records.captures import Records

ROLES = ("id", "occasion", "age", "birth", "lost", "captured", "dead")


@dataclass
class Log:
    """The keywords of a log. `roles` names its columns."""

    roles: dict[str, Any]
    calendar: Calendar
    where: Any = None
    settle: Any = None
    no_tag: Any = None
    animals: Table | None = None
    skip_undated: bool = False


@dataclass
class _Rows:
    """The rows that are still in, with their tags.

    `joined` names the columns that came from the table of animals. The log is `cut` if some animal
    has lost rows to ``where=``.
    """

    columns: Columns
    tags: Tags
    owner: Array
    lacking: dict[Any, list[str]]
    joined: list[Any]
    cut: bool

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self.columns.keep(rows)
            self.tags, self.owner = self.tags.take(rows), self.owner[rows]


def from_long(tables: Sequence[Table], log: Log, study: Study, findings: Findings) -> Records:
    """Build records from a capture log."""
    frames = [table.frame for table in tables]
    grouped = not log.calendar.yearly or log.calendar.season_start is not None
    when = When.of(log.roles["occasion"], study.primary, frames, grouped=grouped)
    with column_guards.explained(findings):
        return _from_rows(tables, when, log, study, findings)


def _from_rows(
    tables: Sequence[Table], when: When, log: Log, study: Study, findings: Findings
) -> Records:
    rows = _wanted_rows(tables, when, log, findings)
    if study.primary is None and when.season is not None:
        study.primary = cell_text(when.season)
    timeline = _keep_captures(rows, when, log, study)
    columns, labels = rows.columns, timeline.labels
    animal, first_row = numbered(rows.owner)
    occasion, moment = timeline.place.astype(np.intp), timeline.moments()
    ids = rows.tags.take(first_row).written()

    require_shape(len(ids), len(labels))
    caught = np.zeros((len(ids), len(labels)), dtype=bool)
    caught[animal, occasion] = True
    if repeats := len(animal) - int(np.count_nonzero(caught)):
        findings.notice(
            f"Merged {counted(repeats, 'repeat capture')} of an animal within an occasion."
        )
        seasons.tell_of_merged_visits(columns, animal, timeline)
    with findings.about("lost"):
        losses = row_filters.marked(columns, "lost")
        findings.problem(
            _after(losses, animal, occasion),
            "An animal was caught after its loss on capture",
            "Correct the tag, or mark only the last capture as lost.",
        )
    lost = np.bincount(animal[losses], minlength=len(ids)) > 0

    age, birth = columns.find("age"), columns.find("birth")
    if age is not None and (age.name in rows.joined or ages.named_for_marking(age.name)):
        age = ages.on_first_captures(age, animal, moment, findings, cut=rows.cut)
    readings = ages.read_ages(age, birth, study, findings, log.calendar.dayfirst, timeline)
    count = np.ones(len(ids), dtype=np.int64)
    draft = Draft(ids, caught, count, lost, labels, readings, animal, occasion)
    draft.calendar = timeline.calendar

    column_guards.question(columns, draft, losses, in_log=True)
    tag_guards.question_strangers(animal, findings)
    tag_guards.report_links(columns, rows.tags, animal, timeline)
    if timeline.days is None and study.occasions is None:
        question_wrapping(labels, animal, occasion, findings)
    elif timeline.days is not None and timeline.calendar and not timeline.calendar.asked:
        sampling.question_new_year(timeline.days, findings)
    place_covariates(columns, log.settle, moment, draft)
    if "id" not in findings.doubted and rows.tags.codes.shape[1] == 1:
        tag_guards.question_reuse(columns, draft)
    return assemble(draft, study, findings)


def _wanted_rows(tables: Sequence[Table], when: When, log: Log, findings: Findings) -> _Rows:
    """Stack the tables, keep the rows that are wanted and have a tag, and join the animals."""
    frame, given, lacking = stack(tables, log.roles | {"occasion": when.column}, findings)
    frame, required = tidied(frame, findings), ("id", "occasion")
    # With a table of animals, the other parts may be in it, and are chosen once it is joined.
    known = given if log.animals is None else {part: given[part] for part in required}
    roles = choose_roles(frame, known, required)
    roles = roles.with_role("occasion", when.role(roles.parts["occasion"], log.roles["occasion"]))
    columns, tag_columns = Columns(frame, roles, findings), roles.chosen["id"]
    animals = None if log.animals is None else log.animals.frame
    now, later = row_filters.split_where(log.where, animals, columns)
    for name in (name for each in now for name in alike(each, lacking) if lacking[name]):
        raise DataError(
            f"where= needs {name!r} on every row, and {listing(lacking[name])} has no such column. "
            "Add it, or leave out where= and take a subset() of the animals."
        )
    keep, cut = row_filters.wanted_rows(columns, now, tag_columns)
    columns.keep(keep)

    with findings.about("id"):
        tags = read_tags([columns.frame[name] for name in tag_columns], log.no_tag, findings)
    findings.ids, findings.id_of_row = tags.names, tags.first
    rows = _Rows(
        columns,
        tags,
        tags.owners[tags.first] if len(tags.names) else tags.first,
        lacking,
        [],
        cut,
    )
    with findings.about("id"):
        rows.keep(tagged_rows(tags, findings))
    tag_guards.question_placeholders(rows.tags, log.no_tag, findings)
    if log.animals is not None:
        frame, rows.joined = join_animals(columns, rows.tags, tag_columns, log.animals, log.no_tag)
        rows.columns = Columns(frame, choose_roles(frame, given | dict(roles.parts)), findings)
        rows.keep(row_filters.wanted_rows(rows.columns, later, [])[0])
    return rows


def _keep_captures(rows: _Rows, when: When, log: Log, study: Study) -> Timeline:
    """Keep the dated captures of live animals, and count what else there was."""
    columns, findings = rows.columns, rows.columns.findings
    n_animals = np.count_nonzero(np.bincount(rows.owner))
    row_filters.refuse_misses(columns)
    dead = row_filters.marked(columns, "dead")
    captured = row_filters.captured_rows(columns, rows.lacking) & ~dead
    with findings.about("occasion"):
        cells = when.cells(columns)
        dated = _dated(cells, captured, log.skip_undated, findings)
    if not (captured & dated).any():
        findings.raise_problems()
        raise DataError("No row is the capture of a live animal. Check captured= and dead=.")
    for left_out, what in ((~captured & ~dead, "for a miss"), (dead, "for a carcass")):
        if left_out.any():
            findings.notice(f"Left out {counted(left_out.sum(), 'row')} {what}.")

    rows.keep(dated)
    captured, dead = captured[dated], dead[dated]
    cells, calendar = cells if dated.all() else cells[dated], log.calendar
    by_visit = study.primary is not None or bool(when.parts)
    if by_visit and not calendar.asked and dates.holds_dates(cells, values.distinct(cells)[1]):
        calendar = replace(calendar, period="month" if len(when.parts) == 2 else "day")
    with findings.about("occasion"):
        timeline = read_timeline(cells, captured, ~dead, calendar, study.occasions, findings)
    findings.problem(
        _after(dead & ~np.isnan(timeline.place), rows.owner, timeline.place) & captured,
        "An animal was caught after it was found dead",
        "Correct the tag or the date.",
    )
    if not captured.all() and study.sampled is None:
        _question_empty_occasions(timeline, captured, ~captured & ~dead, findings)
    rows.keep(captured)
    if never := int(n_animals - np.count_nonzero(np.bincount(rows.owner))):
        findings.notice(f"Left out {counted(never, 'animal')} with no dated capture alive.")
    return timeline if captured.all() else timeline.take(captured)


def _dated(column: pd.Series, captured: Array, skip: bool, findings: Findings) -> Array:
    codes, texts = values.distinct(column)
    blank = values.among(texts, values.MISSING)[codes]
    if (place := findings.where(blank & captured)) and skip:
        n = counted((blank & captured).sum(), "capture")
        findings.notice(f"Left out {n} with no occasion: {place}.")
    elif place:
        remedy = (
            "Fill in the occasion, or leave out such rows, and any totals, with skip_undated=True."
        )
        findings.problem(blank & captured, f"Column {column.name!r} is blank", remedy)
        findings.raise_problems()
    return ~blank


def _after(events: Array, animal: Array, place: Array) -> Array:
    """Find the rows that come after their animal's first event."""
    if not events.any():
        return events
    ended = np.full(animal.max() + 1, np.inf)
    np.minimum.at(ended, animal[events], place[events].astype(float))
    return place > ended[animal]


def _question_empty_occasions(
    timeline: Timeline, captured: Array, missed: Array, findings: Findings
) -> None:
    occasions = np.arange(len(timeline.labels))
    empty = np.isin(occasions, timeline.place[missed]) & ~np.isin(
        occasions, timeline.place[captured]
    )
    if empty.any():
        findings.doubt(
            f"Occasion {listing(timeline.labels[empty])} has only misses, and counts as not "
            "sampled. If it was sampled, list the sampled occasions in sampled=."
        )
