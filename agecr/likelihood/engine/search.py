"""Climbing a likelihood that may have ridges, boundaries and more than one peak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.engine.surface import Surface

_LEVEL = 1e-6  # A gradient, or a step to the top, that is less than this is none.
_LONGEST_STEP = 5  # On the scale of the linear predictors.
_FAR_OUT = 5  # A linear predictor this far from where it began is on or near a boundary.
_SMALL = 40_000  # Up to this `work`, Hessians pay for themselves.
_MOST_STARTS = 12
# The lengths to try for the two parts of a step: where the surface is steep, and where it is not.
_LENGTHS = np.array([[1, 1], [1, 2], [1, 5], [1, 12], [0.5, 0.5], [0.2, 0.2], [0.03, 0.03]])


class Peak(NamedTuple):
    """The end of a climb, with the gradient and the observed information there."""

    point: Array
    llf: float
    gradient: Array
    information: Array


def highest_peak(surface: Surface, start: Array) -> Peak:
    """Climb from `start`, and from other places too if that ends on a boundary.

    Rival peaks come with sparse data, in which some probability is estimated as 0 or 1.
    """
    (point,) = _approach(surface, start[None], _LEVEL)
    if _on_boundary(surface, point):
        rivals = np.vstack([point, _approach(surface, _further_starts(surface, point), 1e-2)])
        heights = surface.heights(rivals)
        if heights.max() > heights[0] + 1e-5:
            return climb(surface, rivals[heights.argmax()])
    return _finish(surface, point)


def climb(surface: Surface, start: Array) -> Peak:
    """Go up to the nearest peak."""
    return _finish(surface, _approach(surface, start[None], _LEVEL)[0])


def _on_boundary(surface: Surface, point: Array) -> bool:
    """A single parameter that has vanished does not count, if the surface falls on leaving 0."""
    for axes in surface.axes.values():
        eta = axes.linear(point)[axes.block.weight > 0]
        if np.abs(eta - axes.block.start).max(initial=0) < _FAR_OUT:
            continue
        if not (axes.block.link.vanishes and axes.z.shape[1] == 1 and eta.max() < 0):
            return True
        lifted = point.copy()
        lifted[axes.where] = axes.nearest(max(axes.block.start - _FAR_OUT, eta.max() + 0.1))
        here, there = surface.heights(np.array([point, lifted]))
        if there > here:
            return True
    return False


def _further_starts(surface: Surface, point: Array) -> Array:
    """Give the point drawn back from its boundaries, and others at random if the study is small."""
    drawn_back = [
        axes.nearest(np.clip(axes.linear(point), axes.block.start - 2, axes.block.start + 2))
        for axes in surface.axes.values()
    ]
    rng, number = np.random.default_rng(0), min(_SMALL // surface.work, _MOST_STARTS)
    others = [surface.start + scattered(surface, rng, 8) for _ in range(number)]
    return np.array([np.concatenate(drawn_back), *others])


def scattered(surface: Surface, rng: np.random.Generator, reach: float) -> Array:
    """Give a step in a random direction, which moves each block's predictors by up to `reach`."""
    parts = []
    for axes in surface.axes.values():
        z = axes.z[axes.block.weight > 0]
        part = rng.normal(size=z.shape[1]) / np.abs(z).max(axis=0, initial=0)
        parts.append(part * reach * rng.uniform(0.6, 1) / np.abs(z @ part).max(initial=1e-9))
    return np.concatenate(parts)


def _approach(surface: Surface, starts: Array, level: float) -> Array:
    """Go from each start until the gradient is about `level`."""
    if surface.work > _SMALL:
        return np.array([_quasi_newton(surface, start, level) for start in starts])
    points, going = starts.copy(), np.arange(len(starts))
    nudges = 1e-6 * np.eye(starts.shape[1] + 1, starts.shape[1], -1)
    for _ in range(100):
        around = points[going, None] + nudges
        llf, slopes = surface.evaluate(around.reshape(-1, starts.shape[1]))
        llf, slopes = llf[:: len(nudges)], slopes.reshape(around.shape)
        gradient, information = slopes[:, 0], (slopes[:, :1] - slopes[:, 1:]) / 1e-6
        steep = np.isfinite(information).all(axis=(1, 2)) & (np.abs(gradient).max(axis=1) > level)
        going = going[steep]
        if len(going) == 0:
            break
        points[going], moved = _newton_step(
            surface, points[going], llf[steep], gradient[steep], information[steep]
        )
        # Newton's error after a short step is about the square of the step.
        if len(going := going[moved**2 > min(level, 1e-4) / 3]) == 0:
            break
    return points


def _quasi_newton(surface: Surface, start: Array, level: float) -> Array:
    from scipy.optimize import minimize

    size = surface.likelihood.count.sum()

    def loss(point: Array) -> tuple[float, Array]:
        (llf,), (gradient,) = surface.evaluate(point[None])
        if not np.isfinite(llf + gradient.sum()):
            return 1e10, np.zeros(len(point))
        return -llf / size, -gradient / size

    options = {"ftol": 1e-13, "gtol": max(level / size, 1e-8), "maxiter": 2000, "maxcor": 30}
    return np.asarray(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)


def _newton_step(
    surface: Surface, points: Array, llf: Array, gradient: Array, information: Array
) -> tuple[Array, Array]:
    """Take a step from each point, and give its length, which is 0 if none rose.

    It is damped while the gradient is large, and turned uphill at a saddle. Towards a boundary the
    surface flattens and Newton's steps fall short, so longer ones are tried in such directions.
    """
    curvature, directions = np.linalg.eigh(information + information.swapaxes(1, 2))
    curvature = np.abs(curvature) / 2
    damping = 0.1 * np.linalg.norm(gradient, axis=1, keepdims=True)
    distance = (gradient[:, None] @ directions)[:, 0] / (curvature + damping)
    parts = distance[:, None] * np.stack([curvature > 1, curvature <= 1], axis=1)
    steps = (_LENGTHS @ parts @ directions.swapaxes(1, 2)).reshape(-1, points.shape[1])
    # Predictors that are already far out, as when a covariate separates the data, may go faster.
    allowed = np.outer(np.maximum(_LONGEST_STEP, surface.reach(points) / 4), _LENGTHS[:, 0]).ravel()
    steps *= (allowed / np.maximum(surface.reach(steps), allowed))[:, None]

    tries = points[:, None] + steps.reshape(len(points), len(_LENGTHS), -1)
    heights = surface.heights(tries.reshape(steps.shape)).reshape(tries.shape[:2])
    heights[:, 0] += 1e-13 * np.abs(llf)  # Near the top, rounding hides the rise of a whole step.
    rose = heights.max(axis=1) > llf
    best = tries[np.arange(len(points)), heights.argmax(axis=1)]
    return np.where(rose[:, None], best, points), rose * np.abs(best - points).max(axis=1)


def _finish(surface: Surface, point: Array) -> Peak:
    """Take any last steps with an accurate Hessian, which the variances need in any case."""
    for _ in range(60):
        llf, gradient, information = surface.shape_at(point)
        if not np.isfinite(information).all():
            return Peak(point, -np.inf, gradient, information)
        curvature, directions = np.linalg.eigh(information)
        if (np.abs(gradient @ directions) < _LEVEL * np.maximum(curvature, 1)).all():
            break
        (higher,), (moved,) = _newton_step(
            surface, point[None], np.array([llf]), gradient[None], information[None]
        )
        if moved < 1e-10:
            break
        point = higher
    return Peak(point, llf, gradient, information)
