"""Studies with sites and carcasses, and their likelihood by a plain pass over each animal."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import agecr
from agecr.histories.derived import with_records
from agecr.histories.read import records_of
from agecr.records.captures import SITE_UNKNOWN, Carcasses, Sites


def study_of(events, *, sites=None, visited=None, death=None, **keywords):
    """Make histories from events. `death` is the occasion after which each died, or -1."""
    keywords.setdefault("sampled", keywords.get("occasions", range(1, events.shape[1] + 1)))
    histories = agecr.Histories.from_matrix(events > 0, **keywords)
    records = replace(records_of(histories), events=events.astype(np.uint8))
    if sites is not None:
        visited = np.ones((len(sites), events.shape[1]), bool) if visited is None else visited
        records = replace(records, sites=Sites(pd.Index(list(sites)), visited))
    if death is not None:
        (dead,) = np.nonzero(death >= 0)
        own = (each[dead] for each in (death, records.count, records.birth, records.open_ended))
        covariates = records.covariates.iloc[dead].reset_index(drop=True)
        records = replace(records, carcasses=Carcasses(records.ids[dead], dead, *own, covariates))
    return with_records(histories, records)


def states_file(data, name):
    """Return the path of one of the shared files of states."""
    if not (path := data.parent / "states" / name).exists():
        pytest.skip("the data in ../shared/states are not here")
    return path


def simulated(rng, n, k, psi, phi=0.75, p=0.5, r=0.0, fidelity=1.0):
    """Release `n` animals over `k` occasions; return their events and their occasions of death."""
    psi = np.asarray(psi, dtype=float)
    phi, p = (np.broadcast_to(each, len(psi)) for each in (phi, p))
    first, site = rng.integers(0, k - 1, n), rng.integers(0, len(psi), n)
    events, death = np.zeros((n, k), int), np.full(n, -1)
    alive, here = np.zeros(n, bool), np.ones(n, bool)
    for i in range(k):
        alive |= first == i
        events[:, i] = (site + 1) * ((first == i) | (alive & here & (rng.random(n) < p[site])))
        dies = alive & (rng.random(n) > phi[site])
        death[dies & (rng.random(n) < r)] = i
        alive &= ~dies
        here &= ~alive | (rng.random(n) < fidelity)
        moved = (rng.random(n)[:, None] > psi[site].cumsum(axis=1)[:, :-1]).sum(axis=1)
        site = np.where(alive, moved, site)
    return events, death


def forward_llf(histories, rates, *, recoveries=False):
    """Sum the log-likelihood animal by animal, over the sites, the emigrants and the dead.

    ``rates(animal, occasion, previous)`` returns phi, p, r and F by site, and the matrix psi. p is
    for that occasion, and the others are for the interval that follows it.
    """
    records, total = records_of(histories), 0.0
    k, death = records.n_occasions, records.death_occasion()
    visited = np.ones((1, k), bool) if records.sites is None else records.sites.visited
    gaps, sites = np.diff(records.times), np.arange(1, len(visited) + 1)
    gaps = np.append(gaps, np.median(gaps))
    for a, y in enumerate(records.events):
        if not (known := np.flatnonzero(np.isin(y, sites))).size:
            continue
        here, away, dead, previous = 1.0 * (sites == y[known[0]]), 0.0 * sites, 0.0, True
        end = np.flatnonzero(y)[-1] if records.lost[a] else k - 1 + recoveries
        for i in range(known[0], end):
            phi, _, r, stays, psi = rates(a, i, previous)
            dying = (here + away) * (1 - phi ** gaps[i])
            if recoveries and death[a] == i:
                here, away, dead = 0 * here, 0 * away, (dying * r).sum()
                break
            dead += (dying * (1 - r * recoveries)).sum()
            away = (away + here * (1 - stays ** gaps[i])) * phi ** gaps[i]
            here = (here * (phi * stays) ** gaps[i]) @ psi
            if i + 1 < k and records.sampled[i + 1]:
                p = rates(a, i + 1, previous)[1] * visited[:, i + 1]
                if previous := y[i + 1] > 0:
                    here = here * p * ((sites == y[i + 1]) | (y[i + 1] == SITE_UNKNOWN))
                    away, dead = 0 * away, 0.0
                else:
                    here = here * (1 - p)
        total += records.count[a] * np.log(here.sum() + away.sum() + dead)
    return total


def assert_is_the_peak_of(llf, model):
    """Hold a fit to another likelihood: in height, and in slope and curvature along three lines."""
    assert model.params.notna().all()
    assert llf(model.params) == pytest.approx(model.llf, abs=1e-7)
    root = np.linalg.cholesky(model.cov_params())
    for direction in np.random.default_rng(0).normal(size=(3, len(root))):
        step = 0.002 * root @ direction / np.linalg.norm(direction)
        falls = model.llf - np.array([llf(model.params + step), llf(model.params - step)])
        assert_allclose(falls, 0.002**2 / 2, rtol=0.02)
        assert falls.sum() == pytest.approx(0.002**2, rel=1e-3)
