"""A test for kills that were entered as losses on capture, for marked animals only."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from agecr.arrays import Array, group_rows
from agecr.records.captures import Records

_LEVEL, _LEAST_ODDS_RATIO, _LEAST_LOSSES = 0.001, 4.0, 5


def doubt_of_kills_as_losses(records: Records) -> str:
    """A warning if losses on capture fall on recaptures far more than chance allows, or else "".

    An accident in a trap befalls marked and unmarked animals alike. Where a register of tagged
    kills has been entered as losses, the losses are recaptures. On each occasion, and in each
    sampling group, the captures make a 2 x 2 table of (recapture or not) by (lost or not). There is
    a doubt if the one-sided test of Mantel and Haenszel has p < 0.001, and their common odds ratio
    is over 4.
    """
    if not records.lost.any():
        return ""
    animal, occasion = records.captures
    lost = records.lost[animal] & (occasion == records.last[animal])
    recapture = occasion > records.first[animal]
    table = group_rows([records.sampling_group[animal], occasion], len(animal))[0]
    n, m, d, both = (
        np.bincount(table, records.count[animal] * each)
        for each in (1, recapture, lost, lost & recapture)
    )
    if both.sum() < _LEAST_LOSSES or not _is_excess(n, m, d, both):
        return ""
    return (
        f"Losses on capture differ between marked and unmarked animals: {both.sum():,.0f} of the "
        f"{d.sum():,.0f} are recaptures, where chance would give about {np.sum(m * d / n):,.0f}. "
        "If they are kills that were entered for marked animals only, each counts as a recapture "
        "with no unmarked catch beside it, and N is far too low. Read the kills with dead= in "
        "place of lost=, and use them with carcasses= in fit(), or with recovery= in cjs() and "
        "open_population()."
    )


def _is_excess(n: Array, m: Array, d: Array, both: Array) -> bool:
    """Test tables of `n` captures, with `m` recaptures, `d` losses and `both` that are both."""
    concordant = np.sum(both * (n - m - d + both) / n)
    discordant = np.sum((m - both) * (d - both) / n)
    variance = np.sum(m * (n - m) * d * (n - d) / (n**2 * np.maximum(n - 1, 1)))
    if variance == 0 or concordant <= _LEAST_ODDS_RATIO * discordant:
        return False
    z = (np.sum(both - m * d / n) - 0.5) / np.sqrt(variance)
    return bool(ndtr(-z) < _LEVEL)
