"""The doubt in a share, a rate or a variance that is estimated as 0.

On its link's scale such a value is at minus infinity, and would seem to be known exactly. So it is
lifted from 0 on its own scale, by t >= 0, while the parameters that are not on a boundary follow
as best they can. The log-likelihood then falls by st + ct^2 / 2. The slope s counts, because the
peak is not level; the curvature c alone can be tiny or negative.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.engine.submodels import Link, Values
from agecr.likelihood.engine.surface import Axes, Surface
from agecr.linear import RowSpace

_NEAR, _AT, _NUDGE = 1e-2, 1e-4, 1e-6
Z = 1.96


def side(link: Link, values: Array, confounded: Array) -> Array:
    """Return +1 for values at the lower end of their range, -1 at the upper end, and else 0.

    A value within a hundredth of its standard error of 0 has no curvature on its link's scale
    either. One that is `confounded` has none anywhere, and must be nearer.
    """
    near = np.where(confounded, _AT, _NEAR)
    return 1.0 * (values < near) - (values > link.most - near)


def lifts(axes: Axes, edge: Array) -> Array:
    """Return the directions, as columns, in which a formula can move only the rows on an `edge`.

    Each moves one of the most extreme of those rows by 1, and none of them out of its range.
    """
    from scipy.linalg import qr

    z = axes.z[:, : axes.n_fixed]
    others = RowSpace.of(z[(edge == 0) & (axes.submodel.weight > 0)])
    moves = z @ (others.null / others.scale[:, None]) * (edge != 0)[:, None]
    if not moves.size:
        return moves
    # Pivoting finds the most extreme rows, and shows which directions are only rounding.
    triangle, order = qr(
        moves.T / np.abs(moves).max(axis=0, initial=1)[:, None], mode="r", pivoting=True
    )
    extreme = order[: (np.abs(np.diag(triangle)) > 1e-8).sum()]
    return edge[:, None] * np.maximum(moves @ np.linalg.pinv(moves[extreme]), 0)


def limits(surface: Surface, point: Array, cov: Array) -> Array:
    """Give, as a row for each lift, the step from the peak to where the fall is z^2 / 2.

    That is the end of the lift's 95% profile interval. Each is taken with the others at 0, since
    one can make up for another only by going negative. One that loses nothing is confounded, and
    is left out. `cov` is V for the coordinates that are not lifts.
    """
    size = len(cov)
    nudges = np.vstack([0 * point, _NUDGE * np.eye(len(point))[size:]])
    point = point + nudges.sum(axis=0) / 10  # At 0 itself, rounding would swamp the differences.
    gradient, *nudged = surface.evaluate(point + nudges)[1]
    information = (gradient - np.array(nudged)).T / _NUDGE  # Its columns for the lifts.
    paths = np.vstack([-cov @ information[:size], np.eye(len(point) - size)])
    slope, curvature = np.maximum(-gradient[size:], 0), (paths * information).sum(axis=0)
    curvature[curvature < 1e-4 * np.abs(np.diag(information[size:]))] = 0
    steepness = slope + np.sqrt(slope**2 + curvature * Z**2)
    most = np.concatenate([[a.submodel.link.most] * a.z.shape[1] for a in surface.lifts.values()])
    falls = steepness > 0.02
    return (paths[:, falls] * np.minimum(Z**2 / steepness[falls], 0.99 * most[falls])).T


def changes(
    surface: Surface, steps: Array, peak: Array, function: Callable[[Values], Array]
) -> Array:
    """Return the change in a function at each limit, over z, with a row for each of its elements.

    That is by its slope at the peak, unless it levels off: N cannot fall by more than there are.
    """
    point = np.pad(peak, (0, steps.shape[1] - len(peak)))
    results = surface.apply(function, point + np.vstack([0 * point, 1e-5 * steps, steps]))
    near, far = np.split(results[1:] - results[0], 2)
    return np.copysign(np.fmin(np.abs(near) / 1e-5, np.abs(far)), near).T / Z
