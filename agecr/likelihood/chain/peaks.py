"""A wider search for models with movement, whose likelihoods often have several peaks."""

from __future__ import annotations

import numpy as np

from agecr.likelihood.engine.optimum import Optimum, optimum_at
from agecr.likelihood.engine.search import LEVEL, ROUGHLY_LEVEL, climb, scattered
from agecr.likelihood.engine.submodels import is_penalised

_MOST_STARTS, _SPARE_WORK, _REACH = 16, 1_000_000, 5


def highest_of_peaks(optimum: Optimum) -> Optimum:
    """Climb again from scattered starts if a fit is on a boundary, and return the highest peak.

    In sparse data, an animal that is seldom seen at a site may be one that seldom goes there, or
    one that is seldom caught there, and each reading can have a peak. A large model gets fewer
    starts, and one with random terms gets none.
    """
    surface = optimum.surface
    number = min(_SPARE_WORK // max(surface.work, 1), _MOST_STARTS)
    if is_penalised(surface.likelihood) or not number:
        return optimum
    if optimum.curvature.flat.shape[1] == optimum.ridges.shape[1]:
        return optimum
    rng = np.random.default_rng(3)
    starts = np.array([surface.start + scattered(surface, rng, _REACH) for _ in range(number)])
    rivals, heights = climb(surface, starts, ROUGHLY_LEVEL)
    if heights.max() < optimum.llf + 1e-4:
        return optimum
    return optimum_at(surface, climb(surface, rivals[[heights.argmax()]], LEVEL)[0][0])
