"""An open population, sampled."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, ModelError, held_warnings, listing, non_negative, require_choice
from agecr.histories.data import Histories, as_simulated
from agecr.limits import memory_checked
from agecr.simulation import options
from agecr.simulation.population import Life, Population
from agecr.simulation.schedule import schedule_of
from agecr.simulation.trapping import Traps, run_study

Chance = float | Sequence[float] | Callable[[pd.DataFrame], Any]


class Simulation(NamedTuple):
    """The result of :func:`simulate`."""

    histories: Histories
    """What the study saw."""
    N: pd.Series
    """The true number present on each occasion, or at the start of each season."""


@memory_checked
def simulate(
    n: int = 1000,
    *,
    occasions: int | Sequence[int] = 6,
    survival: Chance = 0.9,
    capture: Chance = 0.25,
    recruits: int | Sequence[int] | None = None,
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
    transients: float = 0.0,
    residents: bool = False,
    next_response: float = 0.0,
    season_response: float = 0.0,
    visits: int | Sequence[int] = 1,
    away: Chance = 0.0,
) -> Simulation:
    """Simulate a capture-recapture study of an open population.

    Parameters
    ----------
    n : int
        The population on the first occasion: the residents, with those that are away.
    occasions : int or sequence of int
        The number of occasions, or their years. With `visits`, these are the seasons.
    survival : float, sequence or callable
        The chance of surviving a year: one for all, one for each year from the first occasion to
        the last, or a function as for `capture`, in which ``occasion`` is the year that begins and
        there are no occasion covariates. Its mean at each age sets the first population's ages.
    capture : float, sequence or callable
        One probability, one for each occasion, or a function of a DataFrame that has
        ``occasion``, ``season``, ``trend``, the true ``age`` and the covariates of the animals.
    recruits : int or sequence of int, optional
        Animals added each year, or in each year after the first occasion; by default, the number
        expected to die in an average year.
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
    transients : float
        The share of the animals present that are there for that occasion or season only. They have
        the ages and covariates of the residents present, and are caught as those would be.
    residents : bool
        Leave transients out of the true N.
    next_response, season_response : float
        The change in the logit of capture on the sampled occasion after a capture (``previous`` in
        a formula), and once caught in this season (``recapture``).
    visits : int or sequence of int
        The visits in every season, or in each. Within a season no animal enters, leaves or ages.
        With more than one, the histories have the visits as occasions 1, 2, 3 and an occasion
        covariate ``season``, and N is by season. `capture`, `losses`, `sampled` and
        `occasion_covariates` then go by visit. Analyse such a study with ``primary="season"``:
        all else, such as :func:`fit` or ``to_inp``, takes the visits to be a year apart, and so
        gets the ages wrong on all but the first capture. :func:`fit` and :func:`cjs` warn of it.
    away : float, pair or callable
        The chance of being away, and so out of N, in a season; or the chances of leaving and of
        staying away; or a function as for `survival`, which also has ``was_away``. Animals
        survive wherever they are. The first population starts with its long-run share away, and
        later animals are away in their first season with the chance of leaving.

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
    _require_shares(unaged=unaged, immigrants=immigrants, transients=transients)
    if isinstance(survival, Real):
        _require_shares(survival=survival)
    if transients == 1:
        raise DataError("transients=1 leaves no residents. Give a share below 1, such as 0.25.")
    amounts = {"n": n, "min_age": min_age}
    amounts |= {"ageing_error": ageing_error, "heterogeneity": heterogeneity}
    for name, amount in amounts.items():
        non_negative(name, amount)
    _require_numbers(
        trap_response=trap_response, next_response=next_response, season_response=season_response
    )
    if not isinstance(residents, bool | np.bool_):
        raise DataError(f"residents={residents!r} must be True or False. Their number is n.")
    if not immigrants and (immigrant_ages is not None or immigrant_years is not None):
        raise DataError("immigrant_ages= and immigrant_years= need a share, as in immigrants=0.5.")
    schedule = schedule_of(occasions, visits)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise DataError(f"seed={seed!r} must be a whole number, zero or more.") from error

    life = Life(
        n=int(n),
        survival=survival,
        recruits=recruits,
        age_structure=age_structure,
        min_age=min_age,
        immigrants=immigrants,
        immigrant_ages=immigrant_ages,
        immigrant_years=immigrant_years,
        heterogeneity=heterogeneity,
        covariates=covariates,
        transients=transients,
        away=away,
    )
    population = Population(life, schedule, rng)
    if by is not None and (not isinstance(by, str) or by not in population.covariates):
        names = listing(population.covariates) or "none"
        raise ModelError(f"by={by!r} must name one of covariates=: {names}.")
    traps = Traps(
        capture=capture,
        losses=losses,
        trap_response=trap_response,
        next_response=next_response,
        season_response=season_response,
        exposed=options.exposure(sampled, population.covariates, schedule.visits),
        conditions=schedule.conditions(occasion_covariates),
    )
    work = run_study(population, traps, schedule)

    animals = population.animals
    marked = np.flatnonzero(animals["marked"])
    if len(marked) == 0:
        raise DataError("The simulated study caught no animal. Raise n or capture.")
    caught = _matrix(work.caught, len(animals))
    age = schedule.years[schedule.season[caught.argmax(axis=1)]] - animals["birth"]
    age += np.round(ageing_error * rng.standard_normal(len(animals)))
    age = np.where(rng.random(len(animals)) < unaged, np.nan, np.maximum(age, min_age))
    with held_warnings():
        histories = Histories.from_matrix(
            caught[marked],
            age=age[marked],
            lost=animals["lost"][marked],
            covariates=population.covariates_of(marked),
            occasions=schedule.visits,
            occasion_covariates=traps.conditions.set_axis(schedule.visits),
            min_age=min_age,
            top_age=top_age,
            sampled=sampled,
        )

    histories = as_simulated(histories, schedule.clock)
    present = _matrix(work.present, len(animals))
    if residents:
        present[animals["transient"]] = False
    truth = pd.DataFrame(present, columns=schedule.seasons)
    if by is None:
        return Simulation(histories, truth.sum().rename("N"))
    groups = population.covariates_of(np.arange(len(animals)))[by]
    sizes = truth.groupby(groups, observed=True).sum().unstack()
    return Simulation(histories, sizes.rename("N"))


def _matrix(columns: list[Array], n_animals: int) -> Array:
    """Turn the numbers of the animals in each column into a table of yes and no."""
    matrix = np.zeros((n_animals, len(columns)), dtype=bool)
    for i, who in enumerate(columns):
        matrix[who, i] = True
    return matrix


def _require_shares(**shares: Any) -> None:
    for name, share in shares.items():
        if not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise DataError(f"{name}={share!r} must be a number from 0 to 1.")


def _require_numbers(**numbers: Any) -> None:
    for name, number in numbers.items():
        if not isinstance(number, Real) or not np.isfinite(float(number)):
            raise DataError(f"{name}={number!r} must be a number, such as 0.5.")
