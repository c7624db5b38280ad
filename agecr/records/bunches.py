"""Where the long breaks between visits are."""

from __future__ import annotations

import numpy as np

from agecr.arrays import Array

# A break is at least this many times as long as any gap within a bunch.
_CONTRAST = 3


def long_breaks(times: Array) -> Array:
    """Whether each gap between some times is a long break. None is, if they are much alike.

    The gaps are sorted, and divided where one is the most times the one before. Of the longer
    ones, any under a third of their median is a pause for weather, and no break.
    """
    gaps = np.diff(times)
    sizes = np.unique(gaps[gaps > 0])
    steps = sizes[1:] / sizes[:-1]
    if steps.max(initial=0) < _CONTRAST - 1e-6:
        return np.zeros(len(gaps), dtype=bool)
    longer = np.sort(gaps[gaps > sizes[steps.argmax()]])
    median = longer[(len(longer) - 1) // 2]
    return gaps >= max(longer[0], median / _CONTRAST)


def are_tight(times: Array, longest: float) -> bool:
    """Whether most visits are in bunches that last under `longest`, and less than a break."""
    breaks = long_breaks(times)
    if not breaks.any():
        return False
    first, last = np.flatnonzero(np.append(True, breaks)), np.flatnonzero(np.append(breaks, True))
    spans = times[last] - times[first]
    brief = spans.max() < longest and np.median(spans) < np.median(np.diff(times)[breaks])
    return bool(brief and 2 * len(first) <= len(times) + 1)


def start_of_field_year(years: Array) -> float:
    """The fraction of the year at which field work resumes if it spans New Year, or else 0."""
    parts = np.unique(years % 1)
    gaps = np.diff(parts)
    if len(parts) > 1 and parts[0] + 1 - parts[-1] < 90 / 365 and gaps.max() > 210 / 365:
        return float(parts[gaps.argmax() + 1])
    return 0.0
