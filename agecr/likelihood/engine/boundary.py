"""The doubt in a share, a rate or a variance that is estimated as 0.

On its link's scale such a value is at minus infinity, and would seem to be known exactly. So it is
lifted from 0 on its own scale, by t >= 0, while the parameters that are not on a boundary follow
as best they can. The log-likelihood then falls by st + ct^2 / 2. The slope s counts, because the
peak is not level; the curvature c alone can be tiny or negative.
"""

from __future__ import annotations

import numpy as np

from agecr.arrays import Array
from agecr.likelihood.engine.blocks import Link
from agecr.likelihood.engine.surface import Axes, Surface
from agecr.linear import RowSpace

_NEAR = 1e-3
_Z = 1.96


def side(link: Link, values: Array) -> Array:
    """Give the way back into their range for values at an end of it, +1 or -1; 0 for the rest."""
    return 1.0 * (values < _NEAR) - (values > link.most - _NEAR)


def lifts(axes: Axes, edge: Array) -> Array:
    """Give a column for each way in which a formula can move only the rows on an `edge`.

    Each moves one of the most extreme of those rows by 1, and none of them out of its range.
    """
    from scipy.linalg import qr

    others = RowSpace.of(axes.z[(edge == 0) & (axes.block.weight > 0)])
    moves = axes.z @ (others.null / others.scale[:, None]) * (edge != 0)[:, None]
    moves = moves[:, RowSpace.of(moves).keep]
    if not moves.size:
        return moves
    extreme = qr(moves.T, mode="r", pivoting=True)[1][: moves.shape[1]]
    return edge[:, None] * np.maximum(moves @ np.linalg.inv(moves[extreme]), 0)


def with_lifts(surface: Surface, point: Array, cov: Array, flat: Array) -> tuple[Array, Array]:
    """Extend V, and the directions that it leaves out, to the lifts of a surface.

    A lift's standard error is 1/z of the t at which the log-likelihood has fallen by z^2 / 2, so
    its 95% interval is that of the profile likelihood. Each is taken with the others at 0, since
    one can make up for another only by going negative.
    """
    size, n_lifts = len(cov), len(point) - len(cov)
    _, gradient, information = surface.shape_at(point, size)
    paths = np.vstack([-cov @ information[:size], np.eye(n_lifts)])
    slope = np.maximum(-gradient[size:], 0)
    curvature = np.maximum((paths * information).sum(axis=0), 0)
    precision = (slope + np.sqrt(slope**2 + curvature * _Z**2)) / _Z
    level = ~(precision > 0.01)
    root = paths[:, ~level] / precision[~level]
    flat = np.hstack([np.pad(flat, ((0, n_lifts), (0, 0))), np.nan_to_num(paths[:, level])])
    return np.pad(cov, (0, n_lifts)) + root @ root.T, np.linalg.qr(flat)[0]
