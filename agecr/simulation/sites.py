"""The sites of a simulated study: where animals settle, how they move, and which are visited."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agecr.arrays import Array
from agecr.errors import DataError, listing
from agecr.records.captures import SITE_UNKNOWN
from agecr.simulation import options

_MOST_SITES = SITE_UNKNOWN - 1


class Landscape(NamedTuple):
    """The sites' `labels`, the proportion of new animals that settles at each, and movement.

    ``psi[r, s]`` is the chance that an animal at site r, if it survives the year, is next at s.
    """

    labels: pd.Index
    settlement: Array
    psi: Array

    def settle(self, rng: np.random.Generator, size: int) -> Array:
        """Draw the sites of animals that enter the population."""
        return rng.choice(len(self.labels), size, p=self.settlement)

    def move(self, rng: np.random.Generator, site: Array) -> Array:
        """Draw the sites a year later, by inverting each row's distribution function."""
        cumulative = np.cumsum(self.psi, axis=1)[site, :-1]
        return np.sum(rng.random((len(site), 1)) >= cumulative, axis=1)


def landscape_of(sites: Any, movement: Any, settlement: Any) -> Landscape | None:
    """Read the ``sites``, ``movement`` and ``settlement`` of `simulate`."""
    if sites is None:
        if settlement is not None or not (isinstance(movement, Real) and movement == 0):
            raise DataError("movement= and settlement= need sites, as in sites=2.")
        return None
    labels = _site_labels(sites)
    return Landscape(labels, _settlement(settlement, labels), _psi(movement, labels))


def names_sites(sampled: Any) -> bool:
    """Whether ``sampled=`` is a table of the visits to each site."""
    return isinstance(sampled, pd.DataFrame | Mapping) and "site" in sampled


def visited_sites(sampled: Any, labels: pd.Index, occasions: pd.Index) -> Array:
    """Whether each site (rows) is visited on each occasion (columns), from a table of visits."""
    if strangers := [site for site in dict.fromkeys(sampled["site"]) if site not in labels]:
        raise DataError(
            f"sampled= has the site {listing(strangers)}, but the sites are {listing(labels)}."
        )
    return options.exposure(sampled, pd.DataFrame({"site": labels}), occasions)


def _site_labels(sites: Any) -> pd.Index:
    labels = pd.Index([])
    if isinstance(sites, Integral) and not isinstance(sites, bool):
        labels = pd.Index(np.arange(1, min(int(sites), _MOST_SITES + 1) + 1))
    elif options.is_sequence(sites):
        labels = pd.Index(list(sites), tupleize_cols=False)
    if not 1 <= len(labels) <= _MOST_SITES or not labels.is_unique or labels.hasnans:
        raise DataError(
            f"sites={sites!r} must be a number of sites from 1 to {_MOST_SITES}, or a list of "
            "different labels, such as ['north', 'south']."
        )
    return labels.rename("site")


def _settlement(given: Any, labels: pd.Index) -> Array:
    if given is None:
        return np.full(len(labels), 1 / len(labels))
    if isinstance(given, Mapping | pd.Series) and set(given.keys()) == set(labels):
        given = [given[label] for label in labels]
    shares = options.as_numbers(given)
    if shares.shape != (len(labels),) or not _are_distributions(shares):
        raise DataError(
            f"settlement= needs a proportion for each of the sites {listing(labels)}, and the "
            "proportions must sum to 1."
        )
    return np.asarray(shares / shares.sum())


def _psi(given: Any, labels: pd.Index) -> Array:
    n_sites = len(labels)
    if isinstance(given, pd.DataFrame):
        given = given.reindex(index=labels, columns=labels)
    psi = options.as_numbers(given)
    if psi.shape == () and 0 <= psi <= 1:
        if n_sites == 1 and psi > 0:
            raise DataError("With one site there is nowhere to move. Pass sites=2 or more.")
        psi = np.where(np.eye(n_sites, dtype=bool), 1 - psi, psi / max(n_sites - 1, 1))
    if psi.shape != (n_sites, n_sites) or not _are_distributions(psi):
        raise DataError(
            "movement= must be the chance of moving in a year, from 0 to 1, or a matrix with a row "
            f"and a column for each of the sites {listing(labels)}. A row holds the chances of "
            "going from its site to each site, staying included, so it must sum to 1."
        )
    return psi


def _are_distributions(rows: Array) -> bool:
    return bool((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1))
