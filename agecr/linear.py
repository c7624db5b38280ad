"""Which linear functions of the coefficients a design can estimate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from agecr.arrays import BLOCK, Array

_TOLERANCE = 1e-9


def triangular_factor(x: Array) -> Array:
    """Give R of x = QR."""
    factor: Any = np.zeros((0, x.shape[1]))
    for start in range(0, len(x), BLOCK):
        factor = np.linalg.qr(np.vstack([factor, x[start : start + BLOCK]]), mode="r")
    return factor


@dataclass(frozen=True)
class RowSpace:
    """The space spanned by a matrix's rows.

    `keep` marks the columns that do not depend on earlier ones, and `null` has a column for each
    of the others: a change of coefficients that leaves every row's value as it was.
    """

    keep: Array
    null: Array
    scale: Array

    @classmethod
    def of(cls, x: Array) -> RowSpace:
        factor = triangular_factor(x)
        norm = np.linalg.norm(factor, axis=0)
        norm[norm == 0] = 1
        unit = factor / norm
        keep = np.zeros(x.shape[1], dtype=bool)
        basis = np.zeros_like(unit)
        for j, column in enumerate(unit.T):
            for _ in range(2):  # Once is not enough to stay orthogonal.
                column = column - basis @ (column @ basis)
            if (length := np.linalg.norm(column)) > _TOLERANCE:
                keep[j], basis[:, j] = True, column / length
        null = np.eye(len(keep))[:, ~keep]
        if keep.any() and not keep.all():
            null[keep] = -np.linalg.lstsq(unit[:, keep], unit[:, ~keep], rcond=None)[0]
        return cls(keep, null, norm)

    @property
    def rank(self) -> int:
        return int(self.keep.sum())

    def excess(self, x: Array) -> Array:
        """Give the part of each row of x that lies outside the space, relative to its length."""
        x = x / self.scale
        size = np.linalg.norm(x, axis=1, keepdims=True) * np.linalg.norm(self.null, axis=0)
        part = x @ self.null / np.where(size == 0, 1, size)
        return np.where(np.abs(part) > 100 * _TOLERANCE, part, 0)

    def contains(self, x: Array) -> Array:
        if self.keep.all():
            return np.ones(len(x), dtype=bool)
        return ~np.any(self.excess(x), axis=1)
