"""Rows whose capture probability the likelihood drives to 0 or 1 (separation)."""

from __future__ import annotations

import numpy as np

from agecr.arrays import Array
from agecr.estimates.status import Status
from agecr.linear import RowSpace


def find_separated_rows(x: Array, sign: Array) -> Array:
    """Find the rows of x whose fitted probability goes to 0 or 1 as the coefficients diverge.

    `sign` is +1 or -1 for a suspect row of all captures or all misses, and 0 for the rest. A row
    is separated if some direction d has sign * x'd > 0 for it, no less than 0 for the other
    suspects, and x'd = 0 for the rest: a linear programme.
    """
    result = np.zeros(len(x), dtype=bool)
    suspects = np.flatnonzero(sign)
    if len(suspects) == 0 or (space := RowSpace.of(x[sign == 0])).keep.all():
        return result

    from scipy import sparse
    from scipy.optimize import linprog

    excess = space.excess(x[suspects]) * sign[suspects, None]
    if not excess.any():
        return result
    free, which = _distinct(excess @ RowSpace.of(excess).basis)
    n, size = free.shape
    solution = linprog(
        np.append(np.zeros(size), -np.ones(n)),
        A_ub=sparse.hstack([sparse.csr_array(-free), sparse.identity(n)]),
        b_ub=np.zeros(n),
        bounds=[(None, None)] * size + [(0, 1)] * n,
    )
    result[suspects] = (
        (solution.x[size:] > 0.5)[which] if solution.success else np.any(free, axis=1)[which]
    )
    return result


def classify_separated_rows(space: RowSpace, edges: Array, x: Array) -> Array:
    """Find the `Status` of each row of x: whether its p is estimated, 1, 0 or unknown.

    `edges` are the separated rows times their sign, and `space` is spanned by the other fitted
    rows. Outside that space, p has a limit only if every direction in which the coefficients can
    diverge moves it the same way: that is, if x or -x is a positive combination of the edges.
    """
    outside = ~space.contains(x)
    status = np.full(len(x), Status.ESTIMATED, dtype=np.int8)
    status[outside] = Status.UNKNOWN
    if len(edges) == 0 or not outside.any():
        return status

    from scipy.optimize import lsq_linear

    # Directions are compared in coordinates in which those of the edges are well spread.
    runaway, excess = RowSpace.of(space.excess(edges)), space.excess(x[outside])
    cone = _distinct(space.excess(edges) @ runaway.basis)[0].T
    directions, which = _distinct(excess @ runaway.basis)

    def in_cone(direction: Array) -> bool:
        # scipy's nnls would do, but in versions 1.12 to 1.14 it fails on degenerate cones.
        nearest = lsq_linear(cone, direction, (0, np.inf), method="bvls", tol=1e-13)
        return bool(np.linalg.norm(nearest.fun) < 1e-6)

    def classify(direction: Array) -> Status:
        if in_cone(direction):
            return Status.ONE
        return Status.ZERO if in_cone(-direction) else Status.UNKNOWN

    limits = np.array([classify(direction) for direction in directions])[which]
    status[outside] = np.where(runaway.contains(excess), limits, Status.UNKNOWN)
    return status


def _distinct(vectors: Array) -> tuple[Array, Array]:
    """Return the distinct unit directions among some row vectors, and the index of each one's."""
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    unit = np.round(vectors / np.where(length == 0, 1, length), 10) + 0.0
    directions, which = np.unique(unit, axis=0, return_inverse=True)
    return directions, which.ravel()
