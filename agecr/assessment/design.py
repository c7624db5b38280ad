"""Whether a study is closed, open, or in seasons."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agecr.assessment.choices import Menu, time_term
from agecr.assessment.search import Search, leaders
from agecr.assessment.seasons import BRIEF_DAYS, seasons_in_sight
from agecr.errors import ModelError, counted
from agecr.likelihood.open.layout import ages_show_recruits, by_season
from agecr.likelihood.open.visits import RECORDED_ONCE, recorded_once
from agecr.records.captures import Records, Seasons
from agecr.records.dates import are_years
from agecr.records.primary import Dating
from agecr.records.seasons import in_seasons

# A study is closed if its best closed model has a lower AICc than a plain open one, and trails the
# same model with deaths and recruits by less than this. A brief study is given as much again.
_SLACK = 2.0
# Unequal capture or a reaction to it can give the open model a lead in a closed study, but of less
# than this for each animal. With both in the closed model, the lead is under `_PLAINLY_OPEN`.
_LEAD_A_HEAD, _PLAINLY_OPEN = 0.1, 15
# A turnover of a third is ruled out if it trails by this much, which is a likelihood ratio of 4.
_RULED_OUT = 6

# A study of fewer years than this is one season's work, such as a flight or a spawning run.
ONE_SEASON = 0.75
THIN = "The study is too thin for an N"
# With fewer, a model can put their rarity down to trap-shyness, and give a small N with confidence.
_FEWEST_RECAPTURES = 10


class Design(NamedTuple):
    """The design's `name`, the `records` to fit, the `primary=` that made them, and the `reason`.

    A closed study has its `search` done already. Seasons whose visits told nothing are `merged`.
    """

    name: str
    records: Records
    reason: str
    primary: Any = None
    search: Search | None = None
    merged: bool = False


def too_few_recaptures(records: Records) -> str:
    recaptures = records.n_recaptures
    if recaptures >= _FEWEST_RECAPTURES:
        return ""
    return (
        f"{THIN}: it has {counted(recaptures, 'recapture')}, and an estimate needs at least "
        f"{_FEWEST_RECAPTURES}. The catch was {counted(records.count.sum(), 'animal')}."
    )


def design_of(
    records: Records, primary: Any, search_for: Callable[[str, Records, Menu | None], Search]
) -> Design:
    reason = "The visits were grouped into seasons as you gave them."
    if primary is None:
        primary, reason = seasons_in_sight(records)
    if primary is not None:
        seasonal = in_seasons(records, primary)
        seasons = len(np.unique(seasonal.times[seasonal.sampled]))
        if seasons > 1 and recorded_once(seasonal):
            return _merged(seasonal, primary)
        if 1 < seasons < records.sampled.sum():
            return Design("seasons", seasonal, reason, primary)
        if seasons > 1:
            return Design("open", seasonal, "Each season has one visit.", primary)
    return _closed_or_open(records, search_for)


def _merged(seasonal: Records, primary: Any) -> Design:
    """Visits that were not each other's recaptures would pass for a large and trap-shy crowd."""
    records = by_season(seasonal)
    records = replace(records, seasons=Seasons(np.arange(records.n_occasions), records.labels))
    reason = (
        f"{RECORDED_ONCE}, so each season's visits are merged. To refit, read them so, with "
        "period= or breaks=."
    )
    return Design("open", records, reason, primary, merged=True)


def years_spanned(records: Records) -> float:
    """Give the time from the first visit to the last in years, or NaN if the data do not say."""
    years = Dating.of(records).years
    if years is None and are_years(records.times):
        years = records.times
    return np.nan if years is None else float(np.ptp(years[records.sampled]))


def _closed_or_open(
    records: Records, search_for: Callable[[str, Records, Menu | None], Search]
) -> Design:
    """Rank the best closed model against the same with deaths and recruits, both without ages."""
    span = years_spanned(records)
    if span >= ONE_SEASON:
        return Design("open", records, "The study is too long for the population to be closed.")
    opened = Design("open", records, "Animals seem to have come or gone during the study.")
    try:
        timeless = records.of_age_when_marked().of_age().without_ages()
    except ModelError:
        return opened
    turnover = {"survival": "~ 1", "recruitment": "~ 1"}

    def score(fixed: dict[str, Any], **choice: str) -> float:
        return search_for("closed", timeless, Menu({}, {}, fixed)).fit(choice).score

    if records.sampled.sum() < 3:
        if records.aged:
            return opened._replace(reason="With two occasions, only the ages can give an N.")
    else:
        by_time = {"capture": time_term(records)}
        none = {"survival": 1, "recruitment": 0}
        rival = score(turnover, **by_time) + _PLAINLY_OPEN
        lead = score(none, **by_time) - rival
        if lead > _LEAD_A_HEAD * timeless.count.sum():
            return opened
        if lead > 0 and rival < score(none, heterogeneity="yes", behavior="behavior", **by_time):
            return opened

    closed = search_for("closed", timeless, None)
    closed.run()
    if records.sampled.sum() < 3:
        reason = "Two occasions without ages cannot show births or deaths, so none are assumed."
        return Design("closed", timeless, reason, search=closed)
    brief, best = span * 365 < BRIEF_DAYS, leaders(closed.tried.values(), 0)
    if not best:
        return opened._replace(reason=_UNSURE)
    choice = best[0].choice
    plain = score(turnover, **choice | dict.fromkeys(closed.menu.causes, ""))
    if min(plain, score(turnover, **choice) + _SLACK) + _SLACK * brief < best[0].score:
        return opened
    if np.isnan(span) and ages_show_recruits(records.of_age()):
        # If the occasions are years, the ages prove it open. Lack of evidence is then not enough.
        third = {"survival": (2 / 3) ** (1 / np.ptp(records.times))}
        if score(turnover | third, **choice) < best[0].score + _RULED_OUT:
            return opened._replace(reason=_UNSURE)
    length = f" in its {counted(round(span * 365) + 1, 'day')}" if brief else ""
    reason = f"The study shows no sign that animals came or went{length}, so it is taken as closed."
    return Design("closed", timeless, reason, search=closed)


_UNSURE = "The data cannot rule out that animals came or went, so the study is taken as open."
