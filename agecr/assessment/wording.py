"""What an assessment says, in a biologist's words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agecr.assessment.answer import Answer
from agecr.assessment.choices import CAUSES, SMOOTH
from agecr.assessment.design import years_spanned
from agecr.errors import counted, listing
from agecr.likelihood.open.visits import doubts_of_seasons
from agecr.reading.timing.seasons import MERGED
from agecr.records.captures import Records
from agecr.records.ungrouped import Ungrouped

SUPPORTED = 0.5
_FEW_RECAPTURES = 20
_BLIND_SPOTS = {
    "closed": "a few arrivals or departures, which would make N too high, or animals that never "
    "enter a trap, which would make it too low",
    "open": "a lasting reaction to capture, or animals that are away for a time. Either biases N, "
    "and only several visits a season can show them",
    "seasons": "animals that never enter a trap, which would make N too low",
}


def what_n_counts(answer: Answer, causes: pd.DataFrame) -> str:
    records, design = answer.search.records, answer.design.name
    aged = f" aged {records.min_age:g} or more" * (answer.paper.records.aged)
    when = {"closed": "during the study", "open": "on each occasion", "seasons": "in each season"}
    extra = {"transients": ", with those passing through", "away": ", and not those that were away"}
    more = "".join(x for name, x in extra.items() if causes["weight"].get(name, 0) >= SUPPORTED)
    return f"N counts the animals{aged} that were present and could be caught {when[design]}{more}."


def allowed_for(answer: Answer, causes: pd.DataFrame) -> str:
    if not answer.members:
        return (
            "No model of the causes could be used, so N is that of the paper's regression alone. "
            "It assumes no adult immigrants, no transients, and equal capture with no reaction."
        )
    weight = causes["weight"].dropna()
    found = [f"{CAUSES[x]} ({weight[x]:.0%})" for x in weight.index[weight >= SUPPORTED]]
    rest = [CAUSES[name] for name in weight.index[weight < SUPPORTED]]
    text = f"The data point to {_and(found)}, by weight of evidence, and N allows for that."
    if not found:
        text = "No cause of bias has the data's support."
    if rest:
        text += f" There is little sign of {_and(rest, 'or')}; the interval allows for that doubt."
    if answer.paper_weight > 0.2:
        text += f" The paper's regression carries {answer.paper_weight:.0%} of the weight."
    return text


def not_ruled_out(answer: Answer) -> str:
    return (
        f"This design cannot rule out {_BLIND_SPOTS[answer.design.name]}. Lost or misread marks "
        "would make N too high."
    )


def on_merging(notices: Sequence[str]) -> list[str]:
    return [
        "Visits were merged, so a lasting reaction to capture or a temporary absence would bias N "
        f"unseen.{each.removeprefix(MERGED)}"
        for each in notices
        if each.startswith(MERGED)
    ]


def doubts(answer: Answer) -> list[str]:
    """Give the reasons, if any, to distrust the answer itself."""
    tried, found = list(answer.search.tried.values()), []
    best = answer.leading.aicc if answer.leading else np.inf
    if any(x.aicc < best - 2 and x.sd and x.flaw for x in tried):
        found.append(
            "Some animals may hardly ever be caught: the model that fits best allows for that, and "
            "the data then set no upper limit on their number. N is that of the models that can "
            "bound it, and may be too low. Any other cause found may only stand in for this one."
        )
    records = answer.search.records
    recaptures = records.n_recaptures
    if recaptures < _FEW_RECAPTURES:
        found.append(
            f"With only {counted(recaptures, 'recapture')}, N is rough and no cause of bias could "
            "be seen."
        )
    if answer.design.name == "seasons" and answer.leading:
        responses = [name for name in ("previous", "behavior") if answer.leading.choice.get(name)]
        found += doubts_of_seasons(records.of_age(), responses)
    visits = Ungrouped.of(answer.design.records) if answer.design.name == "open" else None
    if visits and (fault := visits.fault_in_ages):
        found.append(
            f"The visits come in bunches that are too long to be closed seasons, and {fault}. "
            "That biases N: give dates of birth."
        )
    choice = answer.leading.choice if answer.leading else {}
    many = SMOOTH in answer.search.menu.forms.get("recruitment", ())
    if many and choice.get("survival by time") and _only_numbered(records):
        found.append(
            "The occasions are many and only numbered, and survival differs between them. If they "
            "are visits within seasons, N is wrong until you pass primary=; if they are unevenly "
            "spaced, give their times."
        )
    if failed := [each.name for each in tried if each.model is None]:
        names = listing(map(repr, failed), most=2)
        found.append(f"Left out, as failed or too slow: {names}. `comparison` says why.")
    return found


def _only_numbered(records: Records) -> bool:
    return records.seasons is None and bool(np.isnan(years_spanned(records)))


def on_the_regression(answer: Answer) -> str:
    paper = answer.paper
    if paper.fit is None:
        return f"The paper's regression could not be fitted. {paper.reason}"
    merged = ", with each season's visits merged" * (answer.design.name == "seasons")
    text = f"The paper's regression is {paper.fit.formula}{merged}."
    if paper.gain is None:
        return f"{text} No animal has an age, so it rests on recaptures alone."
    ratio, rows = paper.gain
    if np.isnan(ratio):
        return f"{text} Without the ages it could not be fitted."
    effect = f"cut its relative error by {1 - ratio:.0%}" if ratio < 0.995 else "no precision"
    return f"{text} The ages added {counted(rows, 'row')} known alive, and {effect}."


def by_hand(answer: Answer) -> str:
    """Give the call that refits the leading model."""
    if answer.leading is None:
        assert answer.paper.fit is not None
        return f"agecr.fit({answer.paper.fit.formula!r}, histories)"
    keywords = answer.search.menu.keywords(answer.leading.choice)
    data = "histories"
    if answer.design.name == "closed":
        data += ".without_ages()" * answer.paper.records.aged
    if "immigration" not in answer.search.menu.causes:
        del keywords["immigration"]
    if answer.design.merged:
        data = "merged"
    elif answer.design.primary is not None:
        primary = answer.design.primary
        keywords["primary"] = (
            primary if isinstance(primary, str | dict) else np.array(primary).tolist()
        )
    shown = [
        f"{key}={value!r}"
        for key, value in keywords.items()
        if value != "~ 1" or key not in ("capture", "survival")
    ]
    return f"agecr.open_population({', '.join([data, *shown])})"


def _and(things: list[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))
