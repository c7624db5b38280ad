"""The parts that say how old an animal is: its age, and its birth."""

from __future__ import annotations

from typing import Any

import numpy as np

from agecr.arrays import Array
from agecr.reading import values
from agecr.reading.chance import RARE
from agecr.reading.names import OF_BIRTH, OF_OTHERS, OF_PLACES, words_of
from agecr.reading.parts.part import Evidence, Part
from agecr.reading.timing import dates
from agecr.records.dates import YEARS

_OF_MARKING = {"first", "mark", "marked", "marking", "ring", "ringed", "ringing", "tag", "tagged"}
_OF_MARKING |= {"band", "banded", "banding", "release", "released"}


def _unaged(evidence: Evidence) -> bool:
    return not {"age", "birth"} & (evidence.chosen.keys() | evidence.declined)


def _advice(keywords: str) -> str:
    return (
        "No ages were found, though a column looks like ages or births. To use it, pass "
        f"{keywords}."
    )


def _filled(name: Any, evidence: Evidence) -> list[str]:
    return [text for text in evidence.cells(name)[1][:100] if text.lower() not in values.NO_NUMBER]


class Age(Part):
    role, noun = "age", "age"
    usual = r"age(class|years|yrs|yr|atcapture|atfirstcapture|atmarking)?|firstage"

    def overlooked(self, name: Any, evidence: Evidence) -> str | None:
        words = words_of(name)
        named = words & {"age", "ages"} and not words & (OF_OTHERS | OF_BIRTH)
        if named and _unaged(evidence) and _filled(name, evidence):
            return _advice(f"age={name!r}")
        return None


class Birth(Part):
    role, noun = "birth", "time of birth"
    usual = r"born|yob|(birth|hatch)(year|yr)?|yearofbirth|yearborn"

    def flaw(self, name: Any, evidence: Evidence) -> str | None:
        birth = evidence.draft.readings.birth
        if len(evidence.draft.ids) < 10 or not 0 <= np.nanmax(birth, initial=-1) <= 1:
            return None
        return "it is only ever 0 or 1" if np.isin(birth[~np.isnan(birth)], (0, 1)).all() else None

    def rival(self, name: Any, evidence: Evidence) -> str | None:
        flawed = self.flaw(evidence.chosen["birth"], evidence)
        return "looks like births" if flawed and self._keywords(name, evidence) else None

    def overlooked(self, name: Any, evidence: Evidence) -> str | None:
        keywords = self._keywords(name, evidence) if _unaged(evidence) else None
        return keywords and _advice(keywords)

    def _keywords(self, name: Any, evidence: Evidence) -> str | None:
        """The keywords that read a column as births, if its name or its values suggest it."""
        words = words_of(name)
        if words & OF_OTHERS:
            return None
        if words & OF_BIRTH:
            texts = _filled(name, evidence)
            numbers = values.with_points(texts)
            years = (numbers >= YEARS[0]).all() and (numbers <= YEARS[1]).any()
            if years or dates.looks_like_dates(texts) or any(map(dates.is_serial, texts)):
                return f"birth={name!r}"
        if evidence.years is None or words & (OF_PLACES | _OF_MARKING):
            return None
        head = values.distinct(evidence.frame[name].iloc[:20])[1]
        if not all(text.isdigit() or text.lower() in values.NO_NUMBER for text in head):
            return None
        rows = evidence.first_row
        numbers, first = evidence.numbers(name)[rows], evidence.years[evidence.draft.occasion[rows]]
        if not are_cohorts(numbers, first) or (evidence.in_log and evidence.varies(name)):
            return None
        if (in_full(numbers, first) == first)[~np.isnan(numbers)].mean() > 0.95:
            return None  # It is the year of marking.
        if np.nanmax(numbers) < 100:
            return f"birth={name!r} and century={first.max() // 100 * 100:.0f}"
        return f"birth={name!r}"


def in_full(years: Array, first: Array) -> Array:
    """Complete years of two digits, to the latest that they can be."""
    last = first.max()
    return np.where((years >= 0) & (years < 100), last - (last - years) % 100, years)


def are_cohorts(numbers: Array, first: Array) -> bool:
    """Tell whether animals' numbers are years that reach, but never pass, those of `first` capture.

    The chance of that is worked out as if each animal drew its number from among them all.
    """
    known = ~np.isnan(numbers) & ~np.isnan(first)
    if not known.any():
        return False
    years, first = in_full(numbers[known], first[known]), first[known]
    if (years > first).any() or np.median(first - years) > 30:
        return False
    possible = np.searchsorted(np.sort(years), first, side="right") / len(years)
    return bool(np.log(possible).sum() < 2 * np.log(RARE))
