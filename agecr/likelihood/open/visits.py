"""Rough checks that visits can stand as the seasons of a robust design."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy.special import expit

from agecr.arrays import Array
from agecr.classical.closure import closure_doubt
from agecr.likelihood.chain.terms import rough_estimates
from agecr.likelihood.open.layout import by_season
from agecr.records.captures import Records
from agecr.records.dates import dates_of, in_years

RECORDED_ONCE = "Hardly any animal was recorded twice in a season, though by chance many would be"
# A season in which more than this share would die is not closed.
MOST_TURNOVER = 0.1


def doubts_of_seasons(records: Records, responses: Collection[str]) -> list[str]:
    """Return any warnings, for a model whose capture formula has some `responses`."""
    doubts, days = [closure_doubt(records, responses)], dates_of(records.labels)
    if records.opens_period.sum() < 2:
        return list(filter(None, doubts))
    if recorded_once(records):
        doubts.append(
            f"{RECORDED_ONCE}. If repeats were not noted, N is too high: read each season as one "
            "occasion, with period= or breaks=."
        )
    if days is not None and (share := turnover_within(records, in_years(days))) > MOST_TURNOVER:
        doubts.append(
            f"At the rate between seasons, about {share:.0%} of the animals would die or leave "
            "within one, which makes N too high: use shorter seasons."
        )
    return list(filter(None, doubts))


def recorded_once(records: Records) -> bool:
    """Tell whether repeats within seasons are under a tenth of 10 or more that are expected.

    Two visits that catch n_i and n_j share about n_i n_j / N, and the recaptures between seasons
    give N = n / p for a season's catch n.
    """
    seasons = by_season(records)
    visit, season = _catches(records), _catches(seasons)
    first = np.flatnonzero(records.opens_period)
    total, squares = (np.add.reduceat(x, first, axis=1) for x in (visit, visit**2))
    p = expit(rough_estimates(seasons, "logit")[1])
    expected = ((total**2 - squares) / 2 * p / np.maximum(season, 1)).sum()
    return bool(expected >= 10 and (total - season).sum() < expected / 10)


def _catches(records: Records) -> Array:
    """Count the captures by sampling group and occasion."""
    animal, occasion = records.captures
    table = np.zeros(records.visited.shape)
    np.add.at(table, (records.sampling_group[animal], occasion), records.count[animal])
    return table


def turnover_within(records: Records, times: Array) -> float:
    """Return the share that would die in a typical season, at the rate between seasons.

    `times` are those of the visits themselves, in any unit.
    """
    first, seasons = np.flatnonzero(records.opens_period), by_season(records)
    length = np.median(np.maximum.reduceat(times, first) - times[first])
    length *= np.ptp(seasons.times) / np.ptp(times[first])
    hazard = np.exp(-rough_estimates(seasons, "hazard")[0])
    return float(-np.expm1(-hazard * length))
