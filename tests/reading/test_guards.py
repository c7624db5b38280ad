"""Doubts that need no keyword. benchmarks/guards.py measures how often they are false alarms."""

from math import comb

import numpy as np
import pandas as pd
import pytest
from scipy.stats import betabinom

import agecr
from agecr import Histories
from agecr.reading.chance import all_alike, log_choose


def study(seed, size=150, **design):
    covariates = {
        "plot": lambda rng, n: rng.choice(list("abc"), n),
        "breeder": lambda rng, n: rng.integers(0, 2, n),
    }
    design = {"survival": 0.7, "capture": 0.5, "covariates": covariates} | design
    return agecr.simulate(size, seed=seed, **design).histories.to_long()


def test_the_chances():
    assert all_alike(7, 12, 5) == pytest.approx(betabinom.pmf(7, 7, 13, 6))
    assert np.exp(log_choose(20, 8)) == pytest.approx(comb(20, 8))


@pytest.mark.parametrize("size", [15, 150])
def test_valid_studies_are_quiet(size, heard):
    words = ("chance cannot", "Only animals under", "codes", "misses", "dead", "No ages")
    warned = [heard(Histories.from_long, study(seed, size, min_age=0))[1] for seed in range(60)]
    assert sum(any(word in each for word in words) for each in warned) <= 1


@pytest.mark.parametrize("years", [[3], [1, 2], [5, 6]])
def test_a_plot_left_out_for_some_years(years, heard):
    log = study(0, 300)
    log = log[(log["plot"] != "b") | ~log["occasion"].isin(years)]
    assert f"plot 'b' on {', '.join(map(str, years))} (if so" in heard(Histories.from_long, log)[1]
    assert not heard(Histories.from_long, log, sampled="plot")[1]


def test_plots_between_which_a_few_animals_move(heard):
    log = study(0, 300).astype({"plot": object})
    log = log[(log["plot"] != "b") | (log["occasion"] != 3)].reset_index(drop=True)
    log.loc[log["id"].duplicated() & (log.index % 20 == 0), "plot"] = "a"
    assert "sampled='plot' with settle={'plot': 'first'}" in heard(Histories.from_long, log)[1]


def test_the_year_of_marking_is_no_plot(heard):
    log = study(0, 600)
    cohort = log.groupby("id")["occasion"].transform("min")
    assert not heard(Histories.from_long, log.assign(cohort=cohort, make=cohort > 3))[1]


def test_a_first_year_of_newborns_only(heard):
    log = study(0, 300, min_age=0)
    log = log[(log["occasion"] > 1) | (log["age"] == 0)]
    assert "sampled=[2, 3, 4, 5, 6]" in heard(Histories.from_long, log)[1]


def test_errors_of_ageing_do_not_make_a_new_population_look_unsampled(heard):
    log = study(0, 600, min_age=0, age_structure="young", survival=0.9)
    assert (log["age"][log["occasion"] == 1] == 0).all()
    log["age"] += (log["age"] > 1) & (log.index % 5 == 0)
    assert "Only animals under" not in heard(Histories.from_long, log)[1]


def test_an_open_class_entered_as_a_plain_number(heard):
    log = study(0)
    log["age"] = log["age"].clip(upper=3)
    assert "top_age=3" in heard(Histories.from_long, log)[1]
    assert "top_age=3" in heard(Histories.from_wide, Histories.from_long(log).to_wide())[1]
    assert not heard(Histories.from_long, log, top_age=3)[1]


def test_ages_that_never_rise(heard):
    log = study(0)
    log["age"] = log.groupby("id")["age"].transform("first")
    histories, warned = heard(Histories.from_long, log)
    assert "age_classes=" in warned and "disagree" not in warned
    assert histories.to_wide().equals(Histories.from_long(study(0)).to_wide())


@pytest.mark.parametrize("from_first", [False, True])
def test_rows_for_misses_under_any_name(from_first, heard):
    log = study(0)
    grid = pd.crosstab(log["id"], log["occasion"])
    rows = grid.stack()[(grid.cumsum(axis=1) >= from_first).stack()].rename("z").reset_index()
    assert "captured='z'" in heard(Histories.from_long, rows)[1]
    assert not heard(Histories.from_long, rows, captured=False)[1]
    assert (
        Histories.from_long(rows, captured="z").summary().equals(Histories.from_long(log).summary())
    )


@pytest.mark.parametrize(
    ("name", "cells", "keyword"),
    [
        ("AgeAtBanding", [1, 2], "age='AgeAtBanding'"),
        ("est_age", ["J", "A"], "age='est_age'"),
        ("DOB", ["2001-05-03", None], "birth='DOB'"),
        ("stage", [1, 2], None),
        ("mother_age", [4, 5], None),
        ("birth_mass", [1800, 950], None),
        ("notes", ["Found dead", "fine"], "lost={'notes': ['Found dead']}"),
        ("status", ["A", "D"], "lost={'status': ['D']}"),
        ("condition", ["B", "D"], None),
        ("notes", ["by a dead tree", "fine"], None),
        ("died", [0, 0], None),
    ],
)
def test_columns_that_should_have_played_a_part(name, cells, keyword, heard):
    warned = heard(Histories.from_wide, pd.DataFrame({"ch": ["11", "01"], name: cells}))[1]
    assert keyword in warned if keyword else not warned
