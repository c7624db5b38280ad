"""The age and birth columns to what each row says of its animal's age."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from agecr.arrays import Array
from agecr.errors import DataError, counted, listing, non_negative
from agecr.io.grid import cell_text
from agecr.reading import values
from agecr.reading.draft import Readings, Study
from agecr.reading.fields.age_codes import EASILY_MISREAD, SCHEMES, scheme_of
from agecr.reading.findings import Findings
from agecr.reading.names import plain
from agecr.reading.timing import dates
from agecr.reading.timing.timeline import Timeline
from agecr.records.births import earliest

_OPEN_CLASS = re.compile(r"(?:>=|≥)\s*(.+)|(.+?)\s*\+")
_MARKING = r"(first(capture)?|initial|(mark|band|ring|tag|tagg)(ing|ed)?)"


def named_for_marking(name: Any) -> bool:
    return re.fullmatch(rf"age(at|when)?{_MARKING}|{_MARKING}age", plain(name)) is not None


def on_first_captures(
    column: pd.Series, animal: Array, moment: Array, findings: Findings, *, cut: bool
) -> pd.Series:
    """Move an age at marking, on whichever row it stands, to each animal's first capture."""
    codes = values.distinct(column)[0]
    given = ~values.matching(column, [None, *values.NO_NUMBER])[0]
    n_animals = animal.max() + 1
    source = earliest(animal, moment, given, n_animals)
    if (given & (codes != codes[source][animal])).any():
        return column
    first = earliest(animal, moment, np.ones(len(animal), dtype=bool), n_animals)[source >= 0]
    cells = np.full(len(column), None, dtype=object)
    cells[first] = column.to_numpy(dtype=object)[source[source >= 0]]
    findings.notice(f"{column.name!r} was read as the age at each animal's first capture.")
    if cut:
        findings.doubt(
            f"If where= left out the capture at which an animal was marked, {column.name!r} makes "
            "it too young. Give births with birth=, or keep all of an animal's rows."
        )
    return pd.Series(cells, column.index, object, column.name)


def read_ages(
    age: pd.Series | None,
    birth: pd.Series | None,
    study: Study,
    findings: Findings,
    dayfirst: bool | None,
    timeline: Timeline | None = None,
) -> Readings:
    """Parse the age and birth columns, and settle which class is open-ended."""
    classes = study.age_classes
    scheme = classes.lower() if isinstance(classes, str) else None
    if scheme not in SCHEMES and classes is not None and not isinstance(classes, Mapping):
        raise DataError(
            "age_classes= takes 'euring', 'bbl' or a mapping such as {'J': 0, 'A': '1+'}."
        )
    unaged = age is None and birth is None and study.carcasses is None
    if unaged and (classes or study.top_age is not None):
        raise DataError("top_age= and age_classes= need ages, but none were found. Pass age=.")

    ages, open_classes = np.full(len(findings.rows), np.nan), list[float]()
    open_codes = None
    with findings.about("age"):
        if age is not None and scheme is not None:
            ages, open_classes, open_codes = _by_scheme(age, scheme, timeline, findings)
        elif age is not None:
            meanings = classes if isinstance(classes, Mapping) else {}
            ages, open_classes = _by_classes(age, meanings, findings)
            findings.problem(ages < 0, "An age is negative", "Leave an unknown age blank.", age)
            _question_codes_for_unknown(ages, age, findings)
            if meanings and timeline is not None:
                _question_new_year(meanings, timeline, findings)
    with findings.about("birth"):
        years, days = _births(birth, dayfirst, findings)
    if birth is not None and study.century is None:
        _question_unknown_births(years, birth, findings)
    top_age = _top_age(study.top_age, open_classes)
    return Readings(ages, years, top_age, days, bool(classes), open_codes)


def _meanings(texts: list[str], name: Any, findings: Findings) -> tuple[Array, Array]:
    """Read texts such as "2" and "3+": give the age, and whether it is open-ended."""
    matches = [_OPEN_CLASS.fullmatch(text) for text in texts]
    bare = [m[1] or m[2] if m else text for m, text in zip(matches, texts, strict=True)]
    ages = values.parse_numbers(bare, name, findings)
    ages[np.isinf(ages)] = np.nan
    return ages, np.array([match is not None for match in matches]) & ~np.isnan(ages)


def _by_classes(
    column: pd.Series, classes: Mapping[Any, Any], findings: Findings
) -> tuple[Array, list[float]]:
    if is_numeric_dtype(column) and not classes:
        return values.numbers(column, findings), []
    meaning = {
        cell_text(label).casefold(): "" if age is None else _as_written(age)
        for label, age in classes.items()
    }
    codes, labels = values.distinct(column)
    # The classes are parsed too: "1+" sets the open class even where no animal is in it.
    texts = [meaning.get(text.casefold(), text) for text in labels] + list(meaning.values())
    ages, is_open = _meanings(texts, column.name, findings)
    bad = np.isnan(ages) & ~values.among(texts, values.NO_NUMBER)
    scheme = scheme_of(compress(labels, ~values.among(labels, values.NO_NUMBER)))
    example = repr(scheme) if scheme else "{'J': 0, 'A': '1+'}"
    findings.problem(
        bad[codes],
        f"Column {column.name!r} has ages that are not numbers ({listing(compress(texts, bad))})",
        f"Correct it, or say what labels mean, as in age_classes={example}.",
        column,
    )
    unlisted = [
        label
        for label, age in zip(labels, ages, strict=False)
        if label.casefold() not in meaning and not np.isnan(age)
    ]
    if classes and unlisted:
        numeric = any(not np.isnan(values.number(label)) for label in meaning)
        (findings.doubt if numeric else findings.notice)(
            f"Age {listing(dict.fromkeys(unlisted), most=12)} is not in age_classes=, and was read "
            "as an age in years. If it is a code, add it."
        )
    return ages[codes], sorted(set(ages[is_open].tolist()))


def _as_written(age: Any) -> str:
    return age.strip() if isinstance(age, str) else values.Stored(cell_text(age))


def _by_scheme(
    column: pd.Series, scheme: str, timeline: Timeline | None, findings: Findings
) -> tuple[Array, list[float], Array | None]:
    """Read codes that turn over on 1 January as ages at the start of each row's occasion.

    Where those ages count from New Year, tell which of them are open-ended.
    """
    codes, labels = values.distinct(column)
    keys = [re.sub(r"^0+(?=\d)|\.0$", "", label.casefold()) for label in labels]
    meaning = SCHEMES[scheme]
    foreign = np.array([key not in meaning for key in keys]) & ~values.among(keys, values.NO_NUMBER)
    findings.problem(
        foreign[codes],
        f"Column {column.name!r} has what is no {scheme.upper()} age code",
        "Correct it, or say what each code means, as in age_classes={'J': 0, 'A': '1+'}.",
        column,
    )
    if odd := [label for label in labels if label.casefold() in EASILY_MISREAD[scheme]]:
        read_as = listing(f"{label} is {meaning[label.casefold()]}" for label in odd)
        findings.doubt(
            f"In {scheme.upper()} codes, {read_as} years old. If that is not what the ringer "
            "meant, give age_classes= a mapping."
        )
    texts = [meaning.get(key, "") for key in keys]
    ages, is_open = (part[codes] for part in _meanings(texts, column.name, findings))

    turned, fraction = (timeline and timeline.into_the_year()) or (0, 0)
    ages = ages - turned
    findings.problem(
        (ages < 0) & ~is_open,
        "A bird hatched in a later calendar year than the one in which its occasion began",
        "Start the seasons just before the young hatch, with season_start= or breaks=.",
        column,
    )
    if (vague := is_open & (ages <= 0)).any():
        ages[vague], is_open = np.nan, is_open & ~vague
        findings.notice(
            f"On {counted(vague.sum(), 'row')} the age code fits a bird in its first season and an "
            "older one alike, and was read as unknown."
        )
    open_classes = np.unique(ages[is_open]).tolist()
    findings.notice(
        f"Ages were read as {scheme.upper()} codes, "
        + (
            "against the date of capture."
            if np.ndim(turned)
            else "each occasion being in one calendar year."
        )
    )
    if len(open_classes) > 1:
        findings.notice(
            f"The open classes {listing(f'{age:g}+' for age in open_classes)} were all read as "
            f"{open_classes[0]:g}+."
        )
    return ages + fraction, open_classes[:1], is_open if np.any(fraction) else None


def _question_codes_for_unknown(ages: Array, column: pd.Series, findings: Findings) -> None:
    if not (ages >= 99).any():
        return
    codes = np.isin(ages, (99, 999, 9999))
    if codes.any() and np.nanmax(ages[~codes], initial=0) < 0.7 * ages[codes].min():
        findings.doubt(
            f"An age looks like a code for unknown, but was read as an age: "
            f"{findings.where(codes, column)}. Leave unknown ages blank."
        )


def _question_unknown_births(births: Array, column: pd.Series, findings: Findings) -> None:
    """Doubt a birth of 0 or the like that stands apart: far from all others, or very common."""
    if not (births <= 0).any():
        return
    codes = np.isin(births, (0, -1, -9, -99, -999))
    others = np.unique(births[~codes & ~np.isnan(births)])
    if len(others) < 2 or not codes.any():
        return
    gap = others[0] - births[codes].max()
    apart = gap >= max(10, 5 * np.median(np.diff(others)))
    if apart and (gap >= np.ptp(others) / 2 or codes.sum() >= max(10, len(births) / 20)):
        findings.doubt(
            f"A birth looks like a code for unknown, but was read as a time: "
            f"{findings.where(codes, column)}. Leave unknown births blank."
        )


def _question_new_year(classes: Mapping[Any, Any], timeline: Timeline, findings: Findings) -> None:
    """Doubt a mapping of ringing codes, where they turn over inside an occasion."""
    scheme = scheme_of(map(cell_text, classes))
    if scheme and (into := timeline.into_the_year()) and into[0].any():
        findings.doubt(
            "Ringing codes turn over on 1 January, which is inside these occasions, so birds "
            f"caught after it are read as a year too old. Pass age_classes={scheme!r}."
        )


def _births(
    column: pd.Series | None, dayfirst: bool | None, findings: Findings
) -> tuple[Array, Array | None]:
    """The births that are times, and those that are dates."""
    if column is None:
        return np.full(len(findings.rows), np.nan), None
    codes, texts = values.distinct(column)
    blank = values.among(texts, values.NO_NUMBER)
    named = re.search("date|dob", plain(column.name)) is not None
    is_date = np.array(
        [dates.looks_like_dates([text]) or (named and dates.is_serial(text)) for text in texts]
        if named or not is_numeric_dtype(column)
        else [False] * len(texts)
    )
    if not is_date.any():
        return values.numbers(column, findings), None
    is_year = np.array([re.fullmatch(r"[0-9]{4}(\.0+)?", text) is not None for text in texts])
    days = dates.read_dates(column, dayfirst, findings, (blank | is_year)[codes])
    findings.notice("Dates of birth were grouped as the captures are.")
    return np.array([float(t) if y else np.nan for t, y in zip(texts, is_year, strict=True)])[
        codes
    ], days


def _top_age(given: Any, open_classes: list[float]) -> float | None:
    written = listing(f"{age:g}+" for age in open_classes)
    if given is None:
        if len(open_classes) > 1:
            raise DataError(
                f"The ages have several open-ended classes ({written}). Pass "
                f"top_age={open_classes[0]:g} to read them all as that age or older."
            )
        return open_classes[0] if open_classes else None
    if isinstance(given, str) and not np.isnan(values.number(given.rstrip("+"))):
        given = values.number(given.rstrip("+"))
    top = non_negative("top_age", given)
    if open_classes and open_classes[0] < top:
        raise DataError(
            f"top_age={top:g}, but the ages include {written}. Use top_age={open_classes[0]:g}."
        )
    return top
