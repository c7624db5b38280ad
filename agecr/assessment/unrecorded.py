"""Occasions on which marked animals were plainly not recorded.

Some logs have years in which only newly marked animals were written down. Taken as they stand, such
years look as if the population had been huge.
"""

from __future__ import annotations

import numpy as np
from scipy.special import pdtr

from agecr.arrays import Array
from agecr.likelihood.chain.terms import rough_estimates
from agecr.records.captures import Records

# An occasion is named if it has under this proportion of the recaptures expected, and if so few
# would be this unlikely even were only half as many expected.
_HARDLY_ANY, _UNLIKELY = 0.05, 1e-3


def unrecorded_occasions(records: Records) -> Array:
    """Mark the occasions that caught new animals and hardly any marked ones, against all chance.

    The number of marked animals in a catch should be in proportion to the catch, and to the marked
    animals alive. The constant is taken from the occasions that have recaptures.
    """
    k, (animal, occasion) = records.n_occasions, records.captures
    place, size = records.sampling_group[animal] * k + occasion, records.visited.size
    is_new, count = occasion == records.first[animal], records.count[animal]
    new = np.bincount(place, count * is_new, size).reshape(-1, k)
    marked = np.bincount(place, count * ~is_new, size).reshape(-1, k)
    lost = np.bincount(
        place, count * (records.lost[animal] & (occasion == records.last[animal])), size
    )
    released = new - lost.reshape(-1, k)

    hazard = np.exp(-rough_estimates(records, "hazard")[0])
    elapsed = records.times - records.times[:, None]
    surviving = np.triu(np.exp(-hazard * np.abs(elapsed)), 1)
    exposure = ((new + marked) * np.maximum(released @ surviving, 0)).sum(axis=0)
    found = marked.sum(axis=0)
    informative = (found > 0) & (exposure > 0)
    if not informative.any():
        return np.zeros(k, dtype=bool)
    expected = exposure * np.median(found[informative] / exposure[informative])
    return np.asarray((found < _HARDLY_ANY * expected) & (pdtr(found, expected / 2) < _UNLIKELY))
