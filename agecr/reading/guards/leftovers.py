"""Columns that were read as covariates, but look as if they should have played a part."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.reading import values
from agecr.reading.columns import Columns, conventional, plain, words_of
from agecr.reading.draft import Draft
from agecr.reading.timing import dates
from agecr.records.dates import YEARS

_NAMED_CAPTURED = {"captured", "caught", "detected", "seen"}
_NAMED_DETECTION = r"det(ect(ion)?s?)?|obs(erved)?|captures?|present|(re)?sighted|encounter(ed)?"
_MISSES = frozenset({"miss", "missed", "absent", "not seen", "not detected", "not caught"})
_NAMED_DEATH = r"(found|is)?dead|died|death|killed|removed|mortality|carcass"
_NAMED_FATE = {"fate", "status", "condition", "outcome", "disposition"}
_DEATH = re.compile(
    r"((found|recovered|freshly|long)[ _-])?dead([ _-](recovery|(in|on)[ _-]\w+))?|died( .*)?"
    r"|deceased|carcass|(road[ _-]?)?kill(ed)?|shot|harvested|euthani[sz]ed"
    r"|(trap[ _-])?(death|mortality)"
)
_OF_OTHERS = {"mother", "mothers", "maternal", "dam", "father", "sire", "mate", "nest", "stand"}
_ENOUGH = 5_000  # Animals, to tell whether any is ever missed.
_NOT_A_NUMBER = {"age", "year", "date", "type", "size", "site", "colour", "color", "mass"}
_OF_BIRTH = {"yob", "dob", "birth", "born", "hatch", "hatched", "birthdate", "hatchdate"}


def refuse_misses(columns: Columns) -> None:
    """Refuse a log with a column that says, in so many words, that some rows are no captures."""
    if columns.declined("captured") or columns.chosen("captured") is not None:
        return
    for name in columns.left:
        if plain(name) in _NAMED_CAPTURED:
            codes, texts = values.distinct(columns.frame[name])
            columns.findings.problem(
                values.among(texts, values.NO)[codes],
                f"Every row of a capture log is a capture, but column {name!r} says otherwise",
                f"Pass captured={name!r}, or captured=False if it means something else.",
            )


def question_log(columns: Columns, draft: Draft, lost: Array) -> None:
    findings = columns.findings
    question_table(columns, lost, in_log=True)
    if not columns.declined("captured") and columns.chosen("captured") is None:
        _question_misses(columns, draft)
    for name in conventional(columns.left, "count"):
        findings.doubt(
            f"Column {name!r} was read as a covariate: each row of a log is one capture. "
            "Frequencies need a table with a row for each history."
        )
    tags = columns.required("id")
    for name in columns.left:
        if _second_tag(columns.frame[name], draft):
            findings.doubt(
                f"Column {name!r} looks like another tag, and has the same value for different "
                f"animals. If they are one, pass id={[*tags, name]}, with no_tag= for any "
                f"placeholder."
            )


def question_table(columns: Columns, lost: Array, *, in_log: bool) -> None:
    """Warn of deaths that were not declared, and of ages that were not used."""
    _question_deaths(columns, lost, in_log)
    roles = ("age", "birth")
    if any(columns.chosen(role) is not None or columns.declined(role) for role in roles):
        return
    for name in columns.left:
        if role := _age_role(columns.frame[name]):
            columns.findings.doubt_of(
                "No ages were found, though a column looks like ages or births. To use it, "
                "pass {}.",
                f"{role}={name!r}",
            )


def _age_role(column: pd.Series) -> str | None:
    words = words_of(column.name)
    if words & _OF_OTHERS or not words & (_OF_BIRTH | {"age", "ages"}):
        return None
    texts = [
        text for text in values.distinct(column)[1][:100] if text.lower() not in values.NO_NUMBER
    ]
    if not words & _OF_BIRTH:
        return "age" if texts else None
    years = any(YEARS[0] <= values.number(text) <= YEARS[1] for text in texts)
    timed = years and all(values.number(text) >= YEARS[0] for text in texts)
    return (
        "birth"
        if timed or dates.looks_like_dates(texts) or any(map(dates.is_serial, texts))
        else None
    )


def _question_deaths(columns: Columns, lost: Array, in_log: bool) -> None:
    if columns.declined("dead") or (columns.declined("lost") and not in_log):
        return
    by_value = [columns.chosen(role) for role in ("lost", "dead")]
    listed = [name for each in by_value if isinstance(each, dict) for name in each]
    for name in dict.fromkeys([*columns.left, *listed]):
        column = columns.frame[name]
        meaning: Any = name
        if name in listed or not re.fullmatch(_NAMED_DEATH, plain(name)):
            meaning = {name: deaths} if (deaths := _deaths(column, lost)) else None
        elif not (~lost & ~values.matching(column, [None, False])[0]).any():
            meaning = None
        if meaning is not None:
            carcasses = f"dead={meaning!r} for carcasses, which are not captures, or " * in_log
            columns.findings.doubt(
                f"Column {name!r} says that some animals were dead, but they were read as caught "
                f"and released. Pass {carcasses}lost={meaning!r} for animals that died at capture."
            )


def _deaths(column: pd.Series, lost: Array) -> list[str]:
    """List the values that mean death, on rows that are not losses."""
    if column.dtype.kind in "biufM":
        return []
    codes, texts = values.distinct(column)
    fate = bool(words_of(column.name) & _NAMED_FATE)
    if not fate and not re.search("[a-z]{4}", "\n".join(texts).lower()):
        return []
    # D is for dead only beside a letter for alive: a condition may be graded from A to E.
    lettered = fate and {text.lower() for text in texts} <= {"a", "l", "d", ""}
    released = np.bincount(codes[~lost], minlength=len(texts)) > 0
    return [
        str(text)
        for text, there in zip(texts, released, strict=True)
        if there and (_DEATH.fullmatch(text.lower()) or (lettered and text.lower() == "d"))
    ][:8]


def _question_misses(columns: Columns, draft: Draft) -> None:
    """Doubt a yes-or-no column that is named like a detection, or goes with a full set of rows."""
    full = _no_animal_is_ever_missed(draft)
    for name in columns.left:
        named = re.fullmatch(_NAMED_DETECTION, plain(name)) is not None
        if not (full or named or words_of(name) & _NAMED_FATE):
            continue
        codes, texts = values.distinct(columns.frame[name])
        words = values.among(texts, _MISSES)
        no, blank = words | values.among(texts, values.NO), values.among(texts, values.MISSING)
        yes = values.among(texts, values.YES | {"2", "3", "4", "5"})
        if words.any():
            keyword: Any = {name: [str(t) for t, x in zip(texts, no | blank, strict=True) if not x]}
        elif (yes | no | blank).all() and yes.any() and (no.any() or (full and blank.any())):
            changes = np.isin(draft.animal[yes[codes]], draft.animal[~yes[codes]]).any()
            keyword = name if named or (full and changes) else None
        else:
            keyword = None
        if keyword is not None:
            columns.findings.doubt(
                f"Column {name!r} looks as if it tells captures from misses, but every row was "
                f"read as a capture. Pass captured={keyword!r}, or captured=False if it does not."
            )


def _no_animal_is_ever_missed(draft: Draft) -> bool:
    """Tell whether animals have a row on every occasion from their first on, as is rare."""
    busy = np.bincount(draft.occasion, minlength=len(draft.labels)) > 0
    caught = draft.caught[:_ENOUGH, busy]
    returns = caught[:, 0] + (caught[:, 1:] & ~caught[:, :-1]).sum(axis=1) > 1
    if caught.sum() - len(caught) < 8 or returns.any():
        return False
    return bool(caught[:, -1].all() or np.maximum(caught.sum(axis=1) - 2, 0).sum() >= 100)


def _second_tag(column: pd.Series, draft: Draft) -> bool:
    """Tell a column named like a tag, whose values mostly name one animal but sometimes two."""
    words = words_of(column.name)
    if not words & {"tag", "ring", "band", "pit", "chip"} or words & (_OF_OTHERS | _NOT_A_NUMBER):
        return False
    codes, texts = values.distinct(column)
    given = ~values.among(texts, values.MISSING)[codes]
    pairs = pd.DataFrame({"tag": codes[given], "animal": draft.animal[given]}).drop_duplicates()
    shared = pairs["tag"].value_counts() > 1
    return bool(len(shared) >= 4 and 0 < shared.mean() < 0.5)
