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
from agecr.reading.carcasses.found import Found, findings_on
from agecr.reading.carcasses.intervals import occasion_cells
from agecr.reading.carcasses.register import Marked, question_unread, read_registers
from agecr.reading.columns import Columns
from agecr.reading.draft import Draft, Study
from agecr.reading.fields import ages, untagged
from agecr.reading.fields.log_covariates import place_covariates
from agecr.reading.fields.sites import sites_of_log
from agecr.reading.fields.spellings import join_spellings
from agecr.reading.fields.tags import Tags, numbered, read_tags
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
from agecr.records.dates import YEARS

ROLES = ("id", "occasion", "age", "birth", "lost", "captured", "dead", "unread", "sites")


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
    untagged: str | None = None
    join_tags: bool | None = None


@dataclass
class _Rows:
    """The rows that are still in, with their tags.

    `joined` names the columns that came from the table of animals. The log is `cut` if some animal
    has lost rows to ``where=``. Among rows with no tag, `unread` marks those whose placeholder
    means a recapture, and `killed` those of animals that were not released.
    """

    columns: Columns
    tags: Tags
    owner: Array
    lacking: dict[Any, list[str]]
    joined: list[Any]
    cut: bool
    unread: Array
    killed: Array

    @property
    def n_tagged_animals(self) -> int:
        owner = self.owner[~self.tags.untagged] if self.tags.n_invented else self.owner
        return int(np.count_nonzero(np.bincount(owner)))

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self.columns.keep(rows)
            self.tags, self.owner = self.tags.take(rows), self.owner[rows]
            self.unread, self.killed = self.unread[rows], self.killed[rows]


def from_long(tables: Sequence[Table], log: Log, study: Study, findings: Findings) -> Records:
    """Build records from a capture log."""
    untagged.check_choice(log.untagged)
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
    has_words = rows.tags.has_words
    timeline, carcasses = _keep_captures(rows, when, log, study)
    if has_words:
        tag_guards.refuse_totals(rows.tags, findings)
    if rows.tags.n_invented:
        timeline = _resolve_untagged(rows, timeline, log.untagged)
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
        losses = row_filters.marked(columns, "lost") | rows.killed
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
    draft.calendar, draft.days, draft.dayfirst = (
        timeline.calendar,
        timeline.days,
        log.calendar.dayfirst,
    )
    if (sites := columns.find("sites")) is not None:
        draft.events, draft.sites = sites_of_log(sites, study.site_unknown, moment, draft, findings)
    for found in carcasses:
        animal_of_owner = np.full(len(rows.tags.names), -1)
        animal_of_owner[rows.owner] = animal
        found.animal = animal_of_owner[found.animal]
    loosely = log.join_tags is not False
    marked = Marked(rows.tags, animal, columns.roles.chosen, log.where, log.no_tag, loosely)
    draft.carcasses = carcasses + read_registers(study, marked, findings)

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
    """Stack the tables, keep the rows that are wanted, read their tags, and join the animals."""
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
        tags, unread = untagged.without_placeholders(tags, columns, log.no_tag)
        if (blank := tags.first < 0).all():
            raise DataError("Every tag is blank. Name the column that identifies animals with id=.")
    tags = join_spellings(tags, columns, log.join_tags)
    findings.ids, findings.id_of_row = tags.names, tags.first
    tag_guards.question_placeholders(tags, log.no_tag, findings)
    tags = tags.with_invented_names()
    owner, killed = tags.owners[tags.first], np.zeros(len(blank), dtype=bool)
    rows = _Rows(columns, tags, owner, lacking, [], cut, unread, killed)
    if log.untagged == "ignored" and blank.any():
        findings.notice(
            f"Left out {counted(blank.sum(), 'row')} with no tag: {findings.where(blank)}."
        )
        rows.keep(~blank)
    if log.animals is not None:
        loosely = log.join_tags is not False
        frame, rows.joined = join_animals(
            columns, rows.tags, tag_columns, log.animals, log.no_tag, loosely=loosely
        )
        rows.columns = Columns(frame, choose_roles(frame, given | dict(roles.parts)), findings)
        keep = row_filters.wanted_rows(rows.columns, later, [])[0]
        if place := findings.where(~keep & rows.tags.untagged):
            findings.doubt(
                f"where= left out captures with no tag, which have no row in animals=: {place}. If "
                "they are of the animals wanted, N is too low: put that column in the log."
            )
        rows.keep(keep)
    return rows


def _resolve_untagged(rows: _Rows, timeline: Timeline, choice: str | None) -> Timeline:
    """Make each capture with no tag a new animal or a recapture, or else leave it out."""
    columns, blank = rows.columns, rows.tags.untagged
    if not blank.any():
        return timeline
    with columns.findings.about("lost"):
        lost = row_filters.marked(columns, "lost")
    unread = rows.unread | row_filters.marked(columns, "unread")
    columns.findings.raise_problems()
    occasion = timeline.place.astype(np.intp)
    captures = untagged.Untagged(columns, rows.owner.astype(np.intp), occasion, blank, unread, lost)
    keep, rows.killed, source = captures.resolve(choice)
    rows.tags, rows.owner = rows.tags.take(source), rows.owner[source]
    rows.keep(keep)
    return timeline.take(keep)


def _keep_captures(rows: _Rows, when: When, log: Log, study: Study) -> tuple[Timeline, list[Found]]:
    """Keep the dated captures of live animals, set the carcasses apart, and count the rest."""
    columns, findings = rows.columns, rows.columns.findings
    n_animals = rows.n_tagged_animals
    row_filters.refuse_misses(columns)
    dead = row_filters.marked(columns, "dead")
    captured = row_filters.captured_rows(columns, rows.lacking) & ~dead
    with findings.about("occasion"):
        cells = when.cells(columns)
        dated = _dated(cells, captured, rows.tags, log.skip_undated, findings)
    if not (captured & dated).any():
        findings.raise_problems()
        raise DataError("No row is the capture of a live animal. Check captured= and dead=.")
    if (missed := ~captured & ~dead).any():
        findings.notice(f"Left out {counted(missed.sum(), 'row')} for a miss.")
    carcasses = [_carcasses(rows, dead, when, cells)] if dead.any() else []
    n_only_dead = (
        len(set(rows.owner[dead & ~rows.tags.untagged]) - set(rows.owner[captured & dated]))
        if carcasses
        else 0
    )

    calendar = log.calendar
    by_visit = study.primary is not None or bool(when.parts)
    if by_visit and not calendar.asked:
        live = cells[dated & ~dead]
        if dates.holds_dates(live, values.distinct(live)[1]):
            calendar = replace(calendar, period="month" if len(when.parts) == 2 else "day")
    if carcasses and (by_visit or not calendar.yearly):  # A death may be known only by its year.
        codes, texts = values.distinct(cells)
        numbers = values.with_points(texts)
        dated &= ~(dead & ((numbers >= YEARS[0]) & (numbers <= YEARS[1]))[codes])
    rows.keep(dated)
    on_timeline, captured, dead = dated[dead], captured[dated], dead[dated]
    cells = cells if dated.all() else cells[dated]
    with findings.about("occasion"):
        timeline = read_timeline(cells, captured, ~dead, calendar, study.occasions, findings)
    findings.problem(
        _after(dead & ~np.isnan(timeline.place), rows.owner, timeline.place) & captured,
        "An animal was caught after it was found dead",
        "Correct the tag or the date.",
    )
    for found in carcasses:
        if timeline.days is not None:
            found.days = np.full(len(on_timeline), "NaT", dtype="datetime64[D]")
            found.days[on_timeline] = timeline.days[dead]
        if study.occasions is None and calendar.breaks is None:
            _tell_of_carcasses_alone(timeline, dead, findings)
    if not captured.all() and study.sampled is None:
        _question_empty_occasions(timeline, captured, ~captured & ~dead, findings)
    rows.keep(captured)
    if never := n_animals - rows.n_tagged_animals - n_only_dead:
        findings.notice(f"Left out {counted(never, 'animal')} with no dated capture alive.")
    return timeline if captured.all() else timeline.take(captured), carcasses


def _carcasses(rows: _Rows, dead: Array, when: When, cells: pd.Series) -> Found:
    """The rows that are carcasses. Until the animals are numbered, `animal` holds the owner."""
    columns, tags = rows.columns, rows.tags.take(dead)
    frame, findings = columns.frame[dead], findings_on(columns.findings, dead)
    written = np.array([cell_text(tag) for tag in tags.written().tolist()], dtype=object)
    written[tags.untagged] = ""
    unread = rows.unread | row_filters.marked(columns, "unread")
    question_unread(unread[dead] & tags.untagged, findings)
    found = Found(findings, written, rows.owner[dead], np.ones(len(frame), dtype=np.int64))
    coarse = when.parts.get("year", when.season)
    year = None if coarse is None else frame[columns.named(coarse, "occasion")]
    found.when = occasion_cells(cells[dead], year)
    age, birth = columns.chosen("age"), columns.chosen("birth")
    if age is not None and age not in rows.joined and not ages.named_for_marking(age):
        found.age = frame[age]
    found.birth = None if birth is None else frame[birth]
    found.covariates = {name: frame[name] for name in columns.covariates}
    return found


def _tell_of_carcasses_alone(timeline: Timeline, dead: Array, findings: Findings) -> None:
    occasions, place = np.arange(len(timeline.labels)), timeline.place
    if (alone := np.isin(occasions, place[dead]) & ~np.isin(occasions, place[~dead])).any():
        findings.notice(
            f"Occasion {listing(timeline.labels[alone])} has only carcasses, and no captures."
        )


def _dated(column: pd.Series, captured: Array, tags: Tags, skip: bool, findings: Findings) -> Array:
    codes, texts = values.distinct(column)
    blank = values.among(texts, values.MISSING)[codes]
    if tags.n_invented and (empty := blank & captured & tags.untagged).any():
        findings.doubt(
            f"Left out {counted(empty.sum(), 'row')} with neither a tag nor an occasion: "
            f"{findings.where(empty)}. If they are captures, fill in the occasion."
        )
        captured = captured & ~empty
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
