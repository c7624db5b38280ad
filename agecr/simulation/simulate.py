"""An open population, sampled."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from agecr.arrays import Array
from agecr.errors import DataError, ModelError, held_warnings, listing, non_negative, require_choice
from agecr.histories.data import Histories, as_simulated
from agecr.limits import memory_checked, require_memory, require_shape
from agecr.reading.fields.covariates import occasion_table
from agecr.reading.findings import Findings
from agecr.reading.occasions import as_labels
from agecr.simulation import options

_OLDEST = 100
Chance = float | Sequence[float] | Callable[[pd.DataFrame], Any]


class Simulation(NamedTuple):
    """The result of :func:`simulate`."""

    histories: Histories
    """What the study saw."""
    N: pd.Series
    """The true number alive on each occasion."""


@memory_checked
def simulate(
    n: int = 1000,
    *,
    occasions: int | Sequence[int] = 6,
    survival: float = 0.9,
    capture: Chance = 0.25,
    recruits: int | None = None,
    age_structure: str = "standing",
    min_age: float = 1,
    top_age: float | None = None,
    unaged: float = 0.0,
    ageing_error: float = 0.0,
    losses: Chance = 0.0,
    immigrants: float = 0.0,
    heterogeneity: float = 0.0,
    trap_response: float = 0.0,
    covariates: Mapping[str, Sequence[Any] | Callable[[np.random.Generator, int], Any]]
    | None = None,
    occasion_covariates: Any = None,
    by: str | None = None,
    seed: Any = None,
    sampled: Any = None,
    immigrant_ages: Sequence[float] | None = None,
    immigrant_years: Sequence[int] | None = None,
) -> Simulation:
    """Simulate a capture-recapture study of an open population.

    Parameters
    ----------
    n : int
        The population on the first occasion.
    occasions : int or sequence of int
        The number of occasions, or their years.
    survival : float
        The chance of surviving a year.
    capture : float, sequence or callable
        One probability, one for each occasion, or a function of a DataFrame that has
        ``occasion``, ``trend``, the true ``age`` and the covariates of the animals alive.
    recruits : int, optional
        Animals added each year; by default, the number expected to die.
    age_structure : {"standing", "young"}
        The first population has the ages that its survival implies, or is all of `min_age`.
    min_age, top_age : float
        The age at which recruits enter, and the open-ended class in which ages are recorded.
    unaged : float
        The share of animals whose age is not recorded.
    ageing_error : float
        The standard deviation of the error in recorded ages, which stay `min_age` or more.
    losses : float, sequence or callable
        The chance that an animal caught is not released, in any form that `capture` takes.
    immigrants : float
        The share of recruits that arrive older than `min_age`.
    heterogeneity, trap_response : float
        On the logit of capture: the standard deviation between animals, and the change once marked.
    covariates : mapping, optional
        Name to a list of equally likely values, or to a function of ``(generator, size)`` that
        draws an animal covariate.
    occasion_covariates : DataFrame or mapping, optional
        As for :class:`Histories`.
    by : str, optional
        A covariate by which to split the true N.
    seed : int, optional
        Anything that :func:`numpy.random.default_rng` takes.
    sampled : sequence or DataFrame, optional
        The occasions that are sampled, or a table of visits with a covariate and ``occasion`` as
        columns. The true N counts the animals that were not sampled too.
    immigrant_ages : sequence, optional
        The equally likely ages of immigrants on arrival. By default they have the ages that
        survival implies, from a year above `min_age`.
    immigrant_years : sequence of int, optional
        The only years in which immigrants are among the recruits, counted as `occasions` are.

    Returns
    -------
    Simulation
        The pair ``(histories, N)``.

    Examples
    --------
    >>> import agecr
    >>> histories, truth = agecr.simulate(500, occasions=range(2020, 2025), seed=1)
    >>> int(truth[2020])
    500
    """
    require_choice("age_structure", age_structure, ("standing", "young"))
    shares = {"survival": survival, "unaged": unaged, "immigrants": immigrants}
    for name, share in shares.items():
        if not isinstance(share, Real) or not 0 <= share <= 1:
            raise DataError(f"{name}={share!r} must be a number from 0 to 1.")
    amounts = {"n": n, "recruits": recruits or 0, "min_age": min_age}
    amounts |= {"ageing_error": ageing_error, "heterogeneity": heterogeneity}
    for name, amount in amounts.items():
        non_negative(name, amount)
    if not isinstance(trap_response, Real) or not np.isfinite(float(trap_response)):
        raise DataError(f"trap_response={trap_response!r} must be a number, such as 0.5.")
    if not immigrants and (immigrant_ages is not None or immigrant_years is not None):
        raise DataError("immigrant_ages= and immigrant_years= need a share, as in immigrants=0.5.")
    if isinstance(occasions, Integral):
        require_shape(1, int(occasions))
    labels = as_labels(
        range(1, int(occasions) + 1) if isinstance(occasions, Integral) else occasions
    )
    if labels.dtype.kind != "i" or len(labels) < 2 or not labels.is_monotonic_increasing:
        raise DataError("occasions= must be 2 or more, or a list of whole years in order.")

    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise DataError(f"seed={seed!r} must be a whole number, zero or more.") from error
    years = labels.to_numpy() - labels[0]
    n, recruits = int(n), round(n * (1 - survival) if recruits is None else recruits)
    size = n + recruits * int(years[-1])
    require_shape(size, len(years))
    require_memory(size * (200 + 6 * len(years)), f"a population of {size:,}")
    entry = np.append(np.zeros(n, dtype=int), np.repeat(np.arange(1, years[-1] + 1), recruits))
    chances = survival ** np.arange(_OLDEST, dtype=float)
    older = rng.choice(_OLDEST, size, p=chances / chances.sum())
    immigrant = rng.random(size) < immigrants
    if immigrant_years is not None:
        first, last = labels[0] + 1, labels[-1]
        what = f"whole years from {first} to {last}"
        immigrant &= np.isin(
            entry - 1, options.whole_numbers("immigrant_years", immigrant_years, first, last, what)
        )
    overdue = older
    if immigrant_ages is not None:
        what = f"ages a whole number of years above min_age={min_age:g}"
        overdue = rng.choice(
            options.whole_numbers("immigrant_ages", immigrant_ages, min_age + 1, 1e6, what), size
        )
    head_start = np.where(
        entry == 0, older * (age_structure == "standing"), (overdue + 1) * immigrant
    )
    birth = entry - head_start - min_age
    death = entry + (rng.geometric(1 - survival, size) if survival < 1 else years[-1] + 1)
    animals = options.draw_covariates(covariates, rng, size)
    if by is not None and (not isinstance(by, str) or by not in animals):
        raise ModelError(f"by={by!r} must name one of covariates=: {listing(animals) or 'none'}.")
    exposed = options.exposure(sampled, animals, labels)
    conditions = occasion_table(occasion_covariates, labels, years >= 0, Findings(labels))
    quirk = heterogeneity * rng.standard_normal(size)

    def describe(i: int, alive: Array) -> pd.DataFrame:
        now = {"occasion": labels[i], "trend": years[i], "age": years[i] - birth[alive]}
        return animals[alive].assign(**now, **{k: v.iloc[i] for k, v in conditions.items()})

    caught, present = np.zeros((2, size, len(years)), dtype=bool)
    lost, marked = np.zeros((2, size), dtype=bool)
    for i, year in enumerate(years):
        present[:, i] = alive = (entry <= year) & (year < death) & ~lost
        these = partial(describe, i, alive)
        p = options.chances("capture", capture, i, len(years), these)
        p = expit(logit(p) + (quirk + trap_response * marked)[alive])
        caught[alive, i] = (rng.random(size)[alive] < p) & exposed[alive, i]
        marked |= caught[:, i]
        kept = rng.random(size)[alive] < options.chances("losses", losses, i, len(years), these)
        lost[alive] = caught[alive, i] & kept

    age = years[caught.argmax(axis=1)] - birth + np.round(ageing_error * rng.standard_normal(size))
    age = np.where(rng.random(size) < unaged, np.nan, np.maximum(age, min_age))
    with held_warnings():
        histories = Histories.from_matrix(
            _require_captures(caught[marked]),
            age=age[marked],
            lost=lost[marked],
            covariates=animals[marked],
            occasions=labels,
            occasion_covariates=conditions.set_axis(labels),
            min_age=min_age,
            top_age=top_age,
            sampled=sampled,
        )
    histories = as_simulated(histories)
    truth = pd.DataFrame(present, columns=labels)
    truth = truth.sum() if by is None else truth.groupby(animals[by], observed=True).sum().unstack()
    return Simulation(histories, truth.rename("N"))


def _require_captures(caught: Array) -> Array:
    if len(caught) == 0:
        raise DataError("The simulated study caught no animal. Raise n or capture.")
    return caught
