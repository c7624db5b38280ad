"""Who could be caught when: what ``sampled=`` says, as a table of visits."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array, natural_order
from agecr.errors import DataError, counted, listing, suggestion
from agecr.io.grid import cell_text
from agecr.limits import require_within
from agecr.reading.draft import Draft
from agecr.reading.findings import Findings
from agecr.reading.names import plain
from agecr.reading.occasions import as_labels, label_key, locate
from agecr.reading.parts.catalogue import conventional
from agecr.reading.timing import dates
from agecr.reading.timing.calendar import Calendar
from agecr.reading.values import distinct
from agecr.records.captures import Records, Visits

_MOST_VISITS = 100_000


@dataclass
class Schedule:
    """A visit on each of `occasions`, to the level beside it of the covariate `by`.

    With no `by`, every visit was to all animals. With no `occasions`, the captures show the visits.
    A `stored` one was checked when it was first read.
    """

    occasions: list[Any] | None
    by: str | None = None
    levels: list[Any] | None = None
    stored: bool = False


def schedule_for(given: Any, draft: Draft, findings: Findings) -> Schedule | None:
    """Read ``sampled=``, if it was given, in the terms of the data."""
    if given is None or isinstance(given, Schedule):
        return given
    if isinstance(given, str) and plain(given) == plain(findings.roles.chosen.get("sites", "")):
        raise DataError(
            f"sampled= is for groups that an animal never leaves, and {given!r} is its site. Leave "
            "it out: the visits to sites are inferred, or can be listed in sites_visited=."
        )
    changing = [*draft.at_capture, *draft.by_occasion]
    schedule = read_schedule(given, draft.covariates, changing, findings)
    if schedule.occasions is not None:
        schedule.occasions = grouped_visits(schedule.occasions, draft, findings)
    return schedule


def read_schedule(
    given: Any, covariates: Iterable[str], changing: Collection[str], findings: Findings
) -> Schedule:
    """Make one thing of the three forms that ``sampled=`` takes."""
    names = [*covariates, *changing]
    if isinstance(given, str):
        schedule = Schedule(None, _covariate([given], names))
    elif isinstance(given, pd.DataFrame | Mapping):
        schedule = _from_table(given, names, findings)
    elif isinstance(given, Iterable):
        schedule = Schedule(_listed(given))
    else:
        raise DataError(
            f"sampled={given!r} must list occasions, name an animal covariate, or be a table of "
            "visits."
        )
    if schedule.by in changing:
        raise DataError(
            f"sampled= needs one {schedule.by!r} for each animal, but it changes between captures. "
            f"Choose one with settle={{{schedule.by!r}: 'first'}}."
        )
    return schedule


def grouped_visits(visits: list[Any], draft: Draft, findings: Findings) -> list[Any]:
    """Group the dates of visits into occasions, as those of the captures were."""
    calendar, cells = draft.calendar or Calendar(), pd.Series(visits, name="sampled", dtype=object)
    codes, texts = distinct(cells)
    is_date = np.array([dates.looks_like_dates([text]) for text in texts])
    is_date = (is_date & (locate(texts, draft.labels) < 0))[codes]
    if not is_date.any() or (draft.calendar is None and draft.labels.dtype.kind != "i"):
        return visits
    local = findings.elsewhere(pd.RangeIndex(1, len(cells) + 1))
    days = dates.read_dates(cells, calendar.dayfirst, local, ~is_date)[is_date]
    labels = calendar.label_of(calendar.start_of(days))
    if calendar.breaks is not None:
        own = dict(zip(calendar.label_of(calendar.edges[:-1]), draft.labels, strict=True))
        labels = [own.get(label, label) for label in labels]
    cells[is_date] = labels
    return cells.tolist()


def _covariate(wanted: list[Any], names: list[str]) -> str:
    matches = [name for name in names if name in wanted] or [
        name for name in names if plain(name) in map(plain, wanted)
    ]
    if len(matches) > 1:
        raise DataError(
            f"The visits in sampled= could be by {' or '.join(map(repr, matches))}. Keep one."
        )
    if not matches:
        raise DataError(
            f"sampled= names {listing(map(repr, wanted))}, which is not an animal covariate."
            f"{suggestion(wanted[0], names)} The covariates: {listing(names, most=15) or 'none'}."
        )
    return matches[0]


def _listed(given: Iterable[Any]) -> list[Any]:
    occasions = list(islice(given, _MOST_VISITS + 1))
    require_within(len(occasions), _MOST_VISITS, "or more visits in sampled=")
    keys = set(map(label_key, occasions))
    if not occasions or (len(keys) < len(occasions) and keys <= {0, 1, "True", "False"}):
        raise DataError("sampled= lists the labels of the sampled occasions, as in [2012, 2014].")
    return occasions


def _from_table(given: Any, names: list[str], findings: Findings) -> Schedule:
    when = conventional(given, "occasion")
    when = [name for name in when if plain(name) == "occasion"] or when
    try:
        table = pd.DataFrame(given)
    except ValueError:
        when = []
    if len(when) != 1 or table.empty:
        raise DataError(
            "The table in sampled= needs a row for each visit, with one column 'occasion' and one "
            "named for an animal covariate, such as 'plot'."
        )
    others = [name for name in table if name != when[0]]
    if not others:
        return Schedule(table[when[0]].tolist())
    by = _covariate(others, names)
    where = next(name for name in others if plain(name) == plain(by))
    if (blank := table[[where, when[0]]].isna() | (table[[where, when[0]]] == "")).any(axis=None):
        rows = listing(table.index[blank.any(axis=1)])
        raise DataError(f"The table in sampled= has a blank on row {rows}. Fill it in.")
    if unused := [repr(name) for name in others if name != where]:
        findings.doubt(
            f"Every row of the table in sampled= was read as a visit, whatever it has under "
            f"{listing(unused)}. Keep only the visits that were made, and only two columns."
        )
    return Schedule(table[when[0]].tolist(), by, table[where].tolist())


def with_empty_visits(draft: Draft, schedule: Schedule, *, fixed: bool) -> pd.Index:
    """Add the occasions that were sampled, but have no place in the data as nothing was caught."""
    labels, calendar = draft.labels, draft.calendar
    listed = list(dict.fromkeys(map(label_key, schedule.occasions or [])))
    new = [key for key, place in zip(listed, locate(listed, labels), strict=True) if place < 0]
    if not new:
        return labels
    keys = [*map(label_key, labels), *new]
    fixed |= calendar is not None and calendar.breaks is not None
    dated = calendar is not None and all(re.fullmatch(r"\d{4}(-\d\d)+", str(key)) for key in keys)
    ordered = dated or not any(isinstance(key, str) for key in keys)
    if fixed or len(new) == len(listed) or not ordered:
        raise DataError(
            f"sampled= has {listing(map(cell_text, new))}, but the occasions are "
            f"{listing(labels, most=12)}. Correct it, or list them all in order in occasions=."
        )
    if keys[: len(labels)] != sorted(keys[: len(labels)]):
        raise DataError(
            "sampled= adds an occasion. List them all in order in occasions=, with their "
            "times in times=."
        )
    return as_labels(sorted(keys))


def visits_of(schedule: Schedule, records: Records, findings: Findings) -> Visits:
    """Lay a schedule out by level and occasion."""
    k = records.n_occasions
    if schedule.by is None:
        return Visits(np.isin(np.arange(k), locate(schedule.occasions or [], records.labels))[None])
    by = schedule.by if schedule.by in records.covariates else schedule.by + "_"
    cells = records.covariates[by]
    if cells.hasnans:
        raise DataError(
            f"sampled= needs the {by!r} of every animal, and it is missing for animal "
            f"{listing(records.ids[cells.isna().to_numpy()])}. Fill it in."
        )
    levels = pd.Index(natural_order(cells.unique().tolist()))
    if schedule.occasions is None:
        codes, values = pd.factorize(cells)
        row = levels.get_indexer(values.tolist())[codes][records.captures.animal]
        column = records.captures.occasion
    else:
        row = _rows(schedule.levels or [], levels)
        if len(never := levels.delete(row[row >= 0])) and not schedule.stored:
            raise DataError(
                f"The table in sampled= has no visit to {by} {listing(map(repr, never.tolist()))}, "
                "where animals were caught. Add the visits, and spell the levels alike."
            )
        strangers = {
            cell_text(x): None for x, i in zip(schedule.levels or [], row, strict=True) if i < 0
        }
        if strangers and not schedule.stored:
            findings.doubt(
                f"The table in sampled= has visits to {by} {listing(map(repr, strangers))}, where "
                "no animal was caught. If that is a slip, spell the levels alike."
            )
        row, column = row[row >= 0], locate(schedule.occasions, records.labels)[row >= 0]
    table = np.zeros((len(levels), k), dtype=bool)
    table[row, column] = True
    return Visits(table, by, levels)


def _rows(visited: list[Any], levels: pd.Index) -> Array:
    """Find each visit's level, as it is spelt or else as a number. No animal may be of it."""
    spelt = {cell_text(level): i for i, level in enumerate(levels)}
    row = np.array([spelt.get(cell_text(level), -1) for level in visited], dtype=np.intp)
    return np.where(row < 0, locate(visited, levels), row)


def refuse_unsampled_captures(records: Records) -> None:
    """Refuse captures of animals of age where there was no sampling. The young may be marked."""
    stray = records.left_out & ~records.underage
    if stray.any():
        animal, occasion = (part[stray] for part in records.captures)
        places = (
            f"animal {records.ids[i]} on {records.labels[j]}"
            for i, j in zip(animal, occasion, strict=True)
        )
        raise DataError(
            f"sampled= leaves out {counted(records.count[animal].sum(), 'capture')} of animals not "
            f"known to be under min_age: {listing(places, len(animal))}. Add the visit to "
            "sampled=, or correct the capture."
        )
