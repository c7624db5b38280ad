"""Add the carcasses to finished records, in which they change nothing else."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing
from agecr.reading.carcasses.ages import carcass_births
from agecr.reading.carcasses.covariates import carcass_covariates
from agecr.reading.carcasses.found import Found, refuse_second_deaths
from agecr.reading.carcasses.intervals import Deaths, Intervals
from agecr.reading.draft import SIDES
from agecr.reading.findings import Findings
from agecr.records.captures import TIME_TOLERANCE, Carcasses, Records


def with_carcasses(intervals: Intervals, findings: Findings) -> Records:
    """The records with the carcasses that can be placed. The others are named."""
    records, tables = intervals.records, intervals.draft.carcasses
    refuse_second_deaths(tables)
    kept, parts = [], []
    for found in tables:
        try:
            keep, *arrays = _read(found, intervals)
        except DataError as error:
            if found.register:
                raise DataError(f"In {found.register}: {error}") from error
            raise
        kept.append(keep)
        parts.append([each[keep] for each in (found.tags, found.animal, found.count, *arrays)])
    tags, animal, count, occasion, birth, open_ended = map(np.concatenate, zip(*parts, strict=True))
    if not len(animal):
        return records
    ids = tags.astype(object)
    ids[animal >= 0] = records.ids[animal[animal >= 0]]
    blank = np.flatnonzero(ids == "")
    ids[blank] = [f"(carcass {i + 1})" for i in range(len(blank))]
    covariates = carcass_covariates(tables, kept, animal, records, findings)
    carcasses = Carcasses(ids, animal, occasion, count, birth, open_ended, covariates)
    stated = intervals.study.carcass_births_stated or any(x.birth is not None for x in tables)
    return replace(records, carcasses=carcasses, carcass_births_stated=stated)


def _read(found: Found, intervals: Intervals) -> tuple[Array, Array, Array, Array]:
    """Whether to keep each carcass, and its occasion, its birth and whether that is open-ended."""
    records, findings = intervals.records, found.findings
    died = found.died if found.fixed else intervals.study.died or found.died
    deaths = intervals.of(found, died)
    _check_against_captures(found, deaths, intervals, died)
    birth, open_ended = carcass_births(found, deaths, intervals)

    unplaced, marked = np.isnan(deaths.elapsed), found.animal >= 0
    young = ~marked & ~open_ended & (birth > records.times[deaths.occasion] + TIME_TOLERANCE)
    keep = np.ones(len(marked), dtype=bool)
    occasions = listing(records.labels, most=3)
    for rows, reason in (
        (unplaced, f"whose time of death is blank or unlike the occasions ({occasions})"),
        (deaths.occasion < 0, "that died before the first occasion had ended"),
        (deaths.late, "that died more than one usual interval after the last occasion"),
        (young, "born after one occasion and dead before the next had ended"),
    ):
        if (rows := rows & keep).any():
            say = findings.doubt if found.register and (rows & unplaced).any() else findings.notice
            say(f"Left out {_carcasses(found, rows)} {reason}: {_named(found, rows)}.")
            keep &= ~rows
    if (lost := keep & marked & records.lost[found.animal]).any():
        findings.doubt(
            f"Left out {_carcasses(found, lost)} of an animal that was not released: "
            f"{_named(found, lost)}. If it was released and died later, do not mark it as lost."
        )
        keep &= ~lost
    if found.register and not keep.any():
        raise DataError(
            f"No death falls within the study, whose occasions are {occasions}. Record each by one "
            "of those, or label the occasions with their years in occasions=."
        )
    if not found.fixed:
        _tell_of_intervals(found, deaths, keep, died)
    return keep, deaths.occasion, birth, open_ended


def _check_against_captures(
    found: Found, deaths: Deaths, intervals: Intervals, died: str | None
) -> None:
    """Refuse a capture after a death. One that died during an occasion may be caught on it."""
    records, findings = intervals.records, found.findings
    marked, last = found.animal >= 0, records.last[found.animal]
    findings.problem(
        marked & (found.count != records.count[found.animal]),
        "A carcass and its history stand for different numbers of animals",
        "Put the animals that died on a row of their own in the captures.",
    )
    last_day = intervals.last_days(intervals.draft.animal, len(records))[found.animal]
    during = marked & deaths.by_date & (deaths.occasion == last - 1) & (deaths.days >= last_day)
    deaths.occasion[during] += 1
    deaths.elapsed[during] = 0
    remedy = "Correct the tag or the date"
    if died == "before":
        remedy += ", or pass died='after' if each death followed the occasion that it is listed on"
    too_early = ~np.isnan(deaths.elapsed) & (deaths.occasion < last)
    findings.problem(
        marked & (too_early | (deaths.days < last_day)),
        "An animal was caught after it was found dead",
        f"{remedy}.",
    )
    findings.raise_problems()


def _carcasses(found: Found, rows: Array) -> str:
    number = int(found.count[rows].sum())
    return counted(number, "carcass") if number == 1 else f"{number:,} carcasses"


def _named(found: Found, rows: Array) -> str:
    source = f" in {found.register}" if found.register else ""
    return found.findings.where(rows, found.when) + source


def _tell_of_intervals(found: Found, deaths: Deaths, keep: Array, died: str | None) -> None:
    findings = found.findings
    if (rows := keep & deaths.by_date).any():
        findings.notice(
            f"The date of death placed {_carcasses(found, rows)}. A death before or during an "
            "occasion's captures proves only the occasion before, unless the animal was among "
            "them. To put each after the occasion that its date falls in, pass died='after'."
        )
    if (rows := keep & ~deaths.by_date).any():
        side, other = SIDES[::-1] if died == "before" else SIDES
        findings.notice(
            f"For {_carcasses(found, rows)}, the death was put in the interval {side} the occasion "
            f"that it is recorded on. If the animals died {other} that occasion, pass "
            f"died={other!r}."
        )
