"""One N from several models: the mean of log N by weight, with its unconditional variance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agecr.arrays import Array
from agecr.selection.averaging import Weights

# Below this share of the weight, the models that can estimate an N do not speak for the rest.
_QUORUM = 0.5


class Sized(NamedTuple):
    """Some estimates, their variances, and the least that each can be."""

    size: Array
    variance: Array
    floor: Array


def weights(scores: Sequence[float], causes: Sequence[Sequence[str]]) -> Array:
    """Give each set of causes the weight of its best model, and share that among its models.

    So a set gains nothing from having been tried with more forms than another.
    """
    support = np.exp((min(scores, default=0) - np.array(scores)) / 2)
    same = [support[[other == each for other in causes]] for each in causes]
    support = support * [each.max() / each.sum() for each in same]
    return np.asarray(support / support.sum())


def averaged(models: Sequence[Sized], delta: Array) -> Sized:
    """Give exp(sum w log N), whose squared CV is sum w [CV^2 + (log N - mean)^2].

    A model is passed over where its CV is 1 or more, since it has not bounded N there.
    """
    size, variance, floor = map(np.array, zip(*models, strict=True))
    with np.errstate(all="ignore"):
        logs, spread = np.log(size), variance / size**2
    weights, share = Weights(delta, np.isfinite(logs) & (spread < 1)), np.exp(-delta / 2)
    mean = np.where(
        share @ weights.able >= _QUORUM * share.sum(), np.exp(weights.mean(logs)), np.nan
    )
    return Sized(mean, mean**2 * weights.variance(logs, spread), np.fmin(floor.min(axis=0), mean))


def growth_variance(pairs: Sequence[tuple[Array, Array]], delta: Array, centre: float) -> float:
    """Give the unconditional variance of log(N_end / N_start) about the averaged one, `centre`.

    Each model gives those two N, and their covariance.
    """
    variance = np.array([([-1, 1] / size) @ cov @ ([-1, 1] / size) for size, cov in pairs])
    distance = np.array([np.log(size[1] / size[0]) for size, _ in pairs]) - centre
    total = (variance + distance**2)[:, None]
    return float(Weights(delta, variance[:, None] < 1).mean(total)[0])
