"""The candidates of `assess`: a few questions about a study, each with a few possible answers."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from keyword import iskeyword
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.formula.parse import Formula, parse
from agecr.likelihood.open.layout import aged_usefully, ages_at_marking
from agecr.reading.values import NO_NUMBER
from agecr.records.captures import Records

_MOST_LEVELS, _FEWEST_ANIMALS, _MOST_TERMS = 4, 10, 2
# What is learnt by recapture is unknown mostly for animals that were seldom caught.
_NOT_KNOWN = NO_NUMBER | {"un", "unsexed", "unsure", "uncertain", "indet", "indeterminate", "x"}
_LONG = 25  # With more seasons than this, recruitment is first tried as a smooth curve.
SMOOTH = "~ bs(trend, df=5)"
_YOUNG = re.compile(r"I\(age_class < ([0-9.]+)\)")

CAUSES = {
    "immigration": "adult immigrants",
    "heterogeneity": "unequal capture",
    "transients": "animals passing through",
    "previous": "a short reaction to capture",
    "behavior": "a lasting reaction to capture",
    "away": "temporary absence",
}
# The causes that are a share of the animals, and what each can pass for if it varies.
SHARES = {"immigration": "capture by age", "transients": "heterogeneity", "away": ""}
# Each question's possible answers, the plainest first. For a cause, that is its absence.
Questions = dict[str, list[str]]
Choice = dict[str, str]


class Menu(NamedTuple):
    """Questions of `forms`, whose names begin with the formula that their answers are terms of, and
    of `causes`. `fixed` are keywords of `open_population` that every candidate has."""

    forms: Questions
    causes: Questions
    fixed: Mapping[str, Any]

    @property
    def plainest(self) -> Choice:
        return {name: answers[0] for name, answers in (self.forms | self.causes).items()}

    def changed(self, choice: Choice, cause: str, answer: str) -> Choice:
        """One closed study can hardly tell two reactions apart, so either replaces the other."""
        reactions = {"previous", "behavior"} & set(choice)
        if answer and cause in reactions and self.fixed.get("recruitment") == 0:
            choice = choice | dict.fromkeys(reactions, "")
        if not answer:
            choice = choice | {name: "" for name in choice if name.startswith(f"{cause} by ")}
        return choice | {cause: answer}

    def answering(self, choice: Choice, question: str) -> list[Choice]:
        """Give a choice with each answer to a question of form.

        A share that is left out has no form. But one that varies can pass for something else, and
        so is tried in place of that.
        """
        share, answers = question.partition(" by ")[0], self.forms[question]
        if share not in SHARES or choice[share]:
            return [choice | {question: answer} for answer in answers]
        if not choice.get(disguise := SHARES[share]):
            return [choice]
        instead = choice | {share: "~ 1", disguise: ""}
        return [choice, *(instead | {question: answer} for answer in answers[1:])]

    def keywords(self, choice: Choice) -> dict[str, Any]:
        """Give the arguments of `open_population` for one candidate."""

        def formula(*names: str) -> str:
            terms = (x.removeprefix("~ ") for name, x in choice.items() if name.startswith(names))
            return "~ " + (" + ".join(x for x in terms if x not in ("", "1")) or "1")

        found: dict[str, Any] = {"capture": formula("capture", "previous", "behavior")}
        found |= {"survival": formula("survival"), "immigration": 0}
        found |= {name: formula(name) for name in ("recruitment", *SHARES) if choice.get(name)}
        found |= {"heterogeneity": True} if choice.get("heterogeneity") else {}
        return found | dict(self.fixed)

    def grown(self, choice: Choice) -> float:
        """Give the age from which a candidate treats all animals alike."""
        used = [term for answer in choice.values() for term in answer.split(" + ")]
        terms = [_YOUNG.fullmatch(x) for x in used if re.search("(?i)age|birth", x)]
        return max((float(x[1]) if x else np.inf for x in terms), default=np.inf)

    def name(self, choice: Choice) -> str:
        parts = [
            key if value is True else f"{key} {value}"
            for key, value in self.keywords(choice).items()
            if value or key in self.fixed
        ]
        return ", ".join(parts)


def ways_of_varying(choice: Choice) -> int:
    """Count the terms by which a candidate's shares vary."""
    asked = tuple(f"{share} by " for share in SHARES)
    return sum(bool(answer) for name, answer in choice.items() if name.startswith(asked))


def menu_of(
    design: str, records: Records, capture: Sequence[str] | None, survival: Sequence[str] | None
) -> Menu:
    """List what can be asked of a study. The user's formulas replace the forms."""
    forms = {"capture": _sides(capture, "capture")} if capture else _capture(design, records)
    causes = {"heterogeneity": ["", "yes"], "previous": ["", "previous"]}
    if design != "open":
        causes["behavior"] = ["", "behavior"]
    taken = {name.lower() for name in records.covariate_names}
    taken |= {name for each in capture or () for name in _parsed(each, "capture").names}
    causes = {name: answers for name, answers in causes.items() if name not in taken}
    if design == "closed":
        return Menu(forms, causes, {"survival": 1, "recruitment": 0})

    forms |= {"survival": _sides(survival, "survival")} if survival else _survival(records)
    aged, causes["transients"] = aged_usefully(records.of_age()), ["", "~ 1"]
    if records.top_age is not None or not aged.all():
        forms |= _recruitment(records)
    if aged.any():
        causes["immigration"] = ["", "~ 1"]
    if design == "seasons":
        causes["away"] = ["", "~ 1"] + ["~ was_away"] * ("was_away" not in taken)
    for share in (name for name in SHARES if name in causes):
        forms |= _share(share, records)
    return Menu(forms, {name: causes[name] for name in CAUSES if name in causes}, {})


def _sides(formulas: Sequence[str], response: str) -> list[str]:
    return list(
        dict.fromkeys(_parsed(x, response).text.partition("~")[2].strip() for x in formulas)
    )


def _parsed(formula: str, response: str) -> Formula:
    """A formula for `fit`, with ``captured`` on its left, will do for capture too."""
    for_fit = response == "capture" and str(formula).lstrip().startswith("captured")
    return parse(formula, "captured" if for_fit else response)


def time_term(records: Records) -> str:
    """Give the occasion as a factor, in words that a user's column named ``time`` leaves free."""
    return "C(occasion)" if "time" in records.clashes else "time"


def _capture(design: str, records: Records) -> Questions:
    """Effort often differs on the first or the last occasion, where N is most easily misled."""
    by_time = ["", *conditions(records), time_term(records)]
    if design == "seasons":
        by_time.insert(-1, "primary")
    elif design == "open" and records.sampled.sum() > 3:
        first, *_, last = records.labels[records.sampled].tolist()
        ends = [first, last] if aged_usefully(records.of_age()).any() else [last]
        by_time += [f"I(occasion == {each!r})" for each in ends]
    forms = {"capture by time": by_time, "capture by age": ["", *_ages(records)[-1:]]}
    return forms | {f"capture by {name}": ["", name] for name in factors(records)}


def _survival(records: Records) -> Questions:
    """Groups that differ in survival would otherwise be taken to differ in capture."""
    forms = {"survival by time": ["", _season(records)], "survival by age": ["", *_ages(records)]}
    return forms | {f"survival by {name}": ["", name] for name in factors(records)}


def _recruitment(records: Records) -> Questions:
    """The empty answer leaves it free at each season, and the same for all groups."""
    answers = [SMOOTH, ""] if len(np.unique(records.times)) > _LONG else [""]
    by_time = answers[0] or f"~ {_season(records)}"
    answers += [f"{by_time} + {name}" for name in factors(records)]
    return {"recruitment": answers} if answers[1:] else {}


def _share(share: str, records: Records) -> Questions:
    """Animals often disperse, or stay away, when young. The youngest cannot have immigrated."""
    ages = _youngest(records, 3)
    if share == "immigration":
        ages = ages[1:]
    elif share == "transients" and ages[1:]:
        ages.append(f"{ages[0]} + {ages[-1]}")
    ways = {"time": [_season(records)], "age": ages} | {x: [x] for x in factors(records)}
    return {f"{share} by {way}": ["", *terms] for way, terms in ways.items()}


def _season(records: Records) -> str:
    return "primary" if records.seasons else time_term(records)


def _ages(records: Records) -> list[str]:
    """Give the youngest apart, and then all ages, if every animal has an age."""
    if not (young := _youngest(records, 1)):
        return []
    if records.top_age is None:
        return [*young, "age"]
    classes = len(np.unique(ages_at_marking(records.of_age())))
    return young * (classes > 2) + ["C(age_class)" if classes <= _MOST_LEVELS else "age_class"]


def _youngest(records: Records, most: int) -> list[str]:
    """Set apart the youngest class, the youngest two, and so on, if every animal has an age."""
    records = records.of_age()
    if not aged_usefully(records).all():
        return []
    ages = ages_at_marking(records)
    limits = ages.min() + records.step * np.arange(1, most + 1)
    return [f"I(age_class < {x:.6g})" for x in limits if x == limits[0] or x <= ages.max()]


def factors(records: Records) -> list[str]:
    """Give the first few factors of the animals that have a few well-filled levels, all known."""

    def usable(column: pd.Series) -> bool:
        if column.dtype.kind in "if" or column.hasnans:
            return False
        level, names = pd.factorize(column)
        animals = np.bincount(level, records.count)
        unknown = any(str(x).lower() in _NOT_KNOWN or str(x).endswith("?") for x in names)
        return 1 < len(animals) <= _MOST_LEVELS and animals.min() >= _FEWEST_ANIMALS and not unknown

    return [_term(name) for name, x in records.covariates.items() if usable(x)][:_MOST_TERMS]


def conditions(records: Records) -> list[str]:
    """Give the first few measurements of the occasions, such as effort."""
    seasons = None if records.seasons is None else records.seasons.labels[records.seasons.number]
    return [
        _term(name)
        for name, column in records.occasion_covariates[records.sampled].items()
        if column.dtype.kind in "bif" and not column.hasnans and column.nunique() > 1
        if seasons is None or (column.to_numpy() != seasons[records.sampled]).any()
    ][:_MOST_TERMS]


def _term(name: str) -> str:
    plain = name.isascii() and name.isidentifier() and not iskeyword(name)
    return name if plain else f"Q({name!r})"
