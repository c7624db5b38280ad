"""Fisher and Ford's method."""

from __future__ import annotations

import numpy as np
import pandas as pd

from agecr.arrays import Array, ratio
from agecr.classical.common import Sampled, out_of_range
from agecr.classical.marks import Catches, doubt_of_estimate, marks_carried, rate_that_fits
from agecr.errors import ModelError
from agecr.estimates.intervals import abundance_table, first_reason, join_notes
from agecr.histories.read import Data, records_of


def fisher_ford(histories: Data, *, level: float = 0.95) -> pd.DataFrame:
    """Estimate an open population whose survival is constant.

    Every release adds a mark, and M is the number of marks expected to survive. Survival is that
    at which their expected ages add up to the ages of the m marks recaptured. Then
    N = (n + 1) M / (m + 1).

    Returns
    -------
    DataFrame
        ``n``, ``N``, ``se``, ``lower``, ``upper``, ``M``, ``phi`` per unit of time, and ``note``.

    Examples
    --------
    >>> import agecr
    >>> agecr.fisher_ford(agecr.datasets.load_alligators())["N"].notna().tolist()
    [False, True, True, True]
    """
    sampled = Sampled.of(records_of(histories))
    catches = Catches.of(sampled)
    times = catches.times
    lag = np.maximum(times[:, None] - times, 0)

    def shares(caught: Array, released: Array) -> Array:
        """An animal that is not released takes its marks with it."""
        (marks, ages), lost = marks_carried(caught, released, times), caught - released
        return np.hstack([caught, marks, ages, released - lost * marks, lost * ages])

    def at_large(totals: Array, rate: float) -> tuple[Array, Array]:
        """Give M by occasion, and the summed ages of those marks."""
        *_, added, ages_removed = np.split(totals, 5)
        survival = np.exp(rate * lag) * (lag > 0)
        return survival @ added, (survival * lag) @ added - survival @ ages_removed

    def excess(totals: Array, rate: float) -> float:
        (_, m, ages, *_), (M, summed_ages) = np.split(totals, 5), at_large(totals, rate)
        return float((m @ np.nan_to_num(ratio(summed_ages, M)) - ages.sum()) / m.sum())

    totals = catches.totals(shares)
    n, m, *_ = np.split(totals, 5)
    rate = rate_that_fits(excess, totals, times) if m.any() else None
    if rate is None:
        raise ModelError("Survival needs recaptures after at least two different lengths of time.")

    def size(totals: Array) -> Array:
        n, m, *_ = np.split(totals, 5)
        return (n + 1) * at_large(totals, rate(totals))[0] / (m + 1)

    N, variance = (
        np.where(m > 0, size(totals), np.nan),
        catches.variance(size, shares, range(len(n))),
    )
    phi = np.full(len(n), np.exp(rate(totals)))
    notes = first_reason(
        (times == 0, "Not estimable on the first occasion."),
        (m == 0, "No estimate: no marked animal was recaptured here."),
        (m > 0, [doubt_of_estimate(*each) for each in zip(N, variance, n, m, strict=True)]),
    )
    notes = join_notes(notes, out_of_range(phi, np.zeros(len(n))))
    M = at_large(totals, rate(totals))[0]
    return sampled.fill(abundance_table(sampled.labels, n, N, variance, level, notes, M=M, phi=phi))
