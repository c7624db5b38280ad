"""How likely a gap in the data is to be chance."""

from __future__ import annotations

from typing import Any

import numpy as np

from agecr.arrays import Array
from agecr.records.captures import Records

# A guard speaks where chance would give what it sees less often than this.
RARE = 0.002


def log_choose(n: Any, k: Any) -> Array:
    from scipy.special import gammaln

    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))


def all_alike(trials: Any, alike: Any, unlike: Any) -> Array:
    """The chance that all of some trials go one way, when so many others went each way.

    It is the beta-binomial probability with a uniform prior.
    """
    total = alike + unlike + 1
    return np.exp(log_choose(alike + trials, trials) - log_choose(total + trials, trials))


def at_most(successes: int, trials: int, chance: float) -> float:
    """The binomial probability of so few successes."""
    from scipy.special import bdtr

    return float(bdtr(successes, trials, chance))


def between_captures(records: Records) -> tuple[float, float]:
    """Count the captures and the misses between animals' first and last captures."""
    visits = np.cumsum(records.visited, axis=1)
    chances = (
        visits[records.sampling_group, records.last]
        - visits[records.sampling_group, records.first]
        - 1
    )
    caught = np.maximum(records.last_entry - records.first_entry - 1, 0) @ records.count
    return float(caught), float(np.maximum(chances, 0) @ records.count - caught)
