"""What a formula can call: patsy's built-ins, and stand-ins where they would go wrong here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from agecr.arrays import Array, natural_order
from agecr.reading.values import NO_NUMBER

MAX_COLUMNS = 2_000
_NOT_KNOWN = NO_NUMBER | {"un", "unsexed", "unsure", "uncertain", "indet", "indeterminate", "x"}


@dataclass
class Factor:
    """The result of ``C()``: values to be treated as labels."""

    data: Any
    contrast: Any = None
    levels: Any = None


class _Learner:
    """A stateful transform that learns from all the values of its first argument."""

    def __init__(self) -> None:
        self._chunks: list[Array] = []

    def memorize_chunk(self, x: Any, *options: Any, **keywords: Any) -> None:
        self._chunks.append(np.asarray(x, dtype=float))
        self._options, self._keywords = options, keywords

    def memorize_finish(self) -> None:
        self.learn(np.concatenate(self._chunks), *self._options, **self._keywords)
        self._chunks = []

    def learn(self, x: Array, *options: Any, **keywords: Any) -> None:
        raise NotImplementedError


class _Standardize(_Learner):
    """patsy's ``standardize``, which learns from all the values at once, not one by one."""

    def learn(self, x: Array, center: bool = True, rescale: bool = True, ddof: int = 0) -> None:
        self._mean = x.mean(axis=0) if center else 0.0
        self._spread = x.std(axis=0, ddof=ddof) if rescale else 1.0

    def transform(self, x: Any, *options: Any, **keywords: Any) -> Array:
        return (np.asarray(x, dtype=float) - self._mean) / self._spread


class _Spline(_Learner):
    """patsy's ``bs``, but continuing its end pieces past the outer knots, as R's does."""

    def learn(
        self,
        x: Array,
        df: int | None = None,
        knots: Any = None,
        degree: int = 3,
        include_intercept: bool = False,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
    ) -> None:
        self._degree, self._skip = degree, int(not include_intercept)
        if knots is None:
            if df is None or df + self._skip < degree + 1:
                raise ValueError(f"bs() needs knots=, or df={degree + 1 - self._skip} or more")
            knots = np.quantile(x, np.linspace(0, 1, df + self._skip - degree + 1)[1:-1])
        low = x.min() if lower_bound is None else lower_bound
        high = x.max() if upper_bound is None else upper_bound
        inner = np.sort(np.asarray(knots, dtype=float))
        if low >= high or (inner <= low).any() or (inner >= high).any():
            raise ValueError("a knot of bs() is at or past the end of the values; lower df")
        self._knots = np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])

    def transform(self, x: Any, *options: Any, **keywords: Any) -> Array:
        from scipy.interpolate import BSpline

        basis = np.eye(len(self._knots) - self._degree - 1)[:, self._skip :]
        return BSpline(self._knots, basis, self._degree)(np.asarray(x, dtype=float))


class _Polynomial(_Learner):
    """R's ``poly``: polynomials that are orthonormal over the fitted rows."""

    def learn(self, x: Array, degree: int = 1, raw: bool = False) -> None:
        x = x.ravel()
        if not 1 <= degree < len(np.unique(x)):
            raise ValueError("the degree of poly() must be less than the number of distinct values")
        self._centre, self._rotation = 0.0, np.eye(degree + 1)
        if not raw:
            self._centre = x.mean()
            factor = np.linalg.qr(np.vander(x - self._centre, degree + 1, True), mode="r")
            self._rotation = np.linalg.inv(factor) * np.sign(np.diag(factor))

    def transform(self, x: Any, *options: Any, **keywords: Any) -> Array:
        powers = np.vander(np.asarray(x, dtype=float) - self._centre, len(self._rotation), True)
        return powers @ self._rotation[:, 1:]


class Walk:
    """``walk(x, step=1)``: an indicator x >= v for each v from min(x) + step up to max(x).

    With independent random coefficients, the columns add up to a random walk over x. The
    `thresholds` v are learnt from the first values that the object is called with.
    """

    thresholds: Array | None = None

    def __call__(self, x: Any, step: float = 1) -> Array:
        x = np.asarray(x, dtype=float)
        if not 0 < step < np.inf:
            raise ValueError("the step of walk() must be a number above 0")
        rounding = 1e-7 * step
        if self.thresholds is None:
            finite = x[np.isfinite(x)]
            low, high = (finite.min(), finite.max()) if len(finite) else (0, 0)
            n_steps = int((high - low + rounding) / step)
            if n_steps > MAX_COLUMNS:
                raise ValueError(f"walk() would take {n_steps:,} steps; give it a larger step=")
            self.thresholds = low + step * np.arange(1, n_steps + 1)
        columns = (x[:, None] >= self.thresholds - rounding).astype(float)
        columns[~np.isfinite(x)] = np.nan
        return columns


def is_unknown(values: Any) -> Array:
    """Whether each value is missing, or is a usual code for unknown, such as "U" or "F?"."""
    codes, labels = codes_and_labels(values)
    return np.array([*map(_means_unknown, labels), True])[codes]


def known(values: Any) -> Any:
    """``known(x)``: the values, with the usual codes for unknown turned into missing values."""
    if not hasattr(values, "dtype"):
        values = pd.Series(values)
    if values.dtype.kind in "iuf":
        return values
    codes, labels = codes_and_labels(values)
    kept = [label for label in labels if not _means_unknown(label)]
    if not isinstance(values.dtype, pd.CategoricalDtype):
        kept = natural_order(kept)
    position = {label: i for i, label in enumerate(kept)}
    new_code = np.array([*(position.get(label, -1) for label in labels), -1])
    return pd.Categorical.from_codes(new_code[codes], pd.Index(kept, dtype=object), validate=False)


def codes_and_labels(values: Any) -> tuple[Array, list[Any]]:
    """Number the distinct labels among some values. A missing value has the code -1."""
    if isinstance(values, pd.Series):
        values = values.values
    if isinstance(values, pd.Categorical):
        return values.codes, values.categories.tolist()
    codes, labels = pd.factorize(values if hasattr(values, "dtype") else np.array(values, object))
    if labels.dtype.kind == "f":
        return codes, [int(x) if x.is_integer() else x for x in labels.tolist()]
    return codes, labels.tolist()


def _means_unknown(label: Any) -> bool:
    text = str(label).strip().lower()
    return text in _NOT_KNOWN or text.endswith("?")


NAMESPACE: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "C": Factor,
    "factor": Factor,
    "standardize": patsy.stateful_transform(_Standardize),
    "scale": patsy.stateful_transform(_Standardize),
    "bs": patsy.stateful_transform(_Spline),
    "poly": patsy.stateful_transform(_Polynomial),
    "walk": Walk,  # Each expression is given an instance of its own.
    "known": known,
    "np": np,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "TRUE": True,
    "FALSE": False,
}
