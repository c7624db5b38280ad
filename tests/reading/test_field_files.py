"""Cohort labels, short dates, headers of two rows, and ages worked out from dates."""

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr import DataError, Histories

TRUTH = agecr.simulate(400, occasions=range(2010, 2018), capture=0.4, seed=2).histories
LOG = TRUTH.to_long()
BORN = (LOG["occasion"] - LOG["age"]).astype(int)


@pytest.mark.parametrize(
    "log",
    [
        LOG.assign(cohort="K" + BORN.astype(str).str[2:]),
        LOG.assign(cohort="K" + BORN.astype(str).str[2:]).drop(columns="age"),
        LOG.assign(cohort=[chr(0x100 + year - BORN.min()) for year in BORN]),
    ],
)
def test_a_cohort_is_no_place(log, heard):
    assert "sampled=" not in heard(Histories.from_long, log)[1]


@pytest.mark.parametrize(
    ("dates", "years"), [("10/17/10 10/02/11", (2010, 2011)), ("17/10/98 02/10/99", (1998, 1999))]
)
def test_short_dates_that_have_one_reading(dates, years):
    assert Histories.from_long(pd.DataFrame({"id": "a", "date": dates.split()})).occasions == years


def test_short_dates_that_may_begin_with_the_year():
    log = pd.DataFrame({"id": "a", "date": ["17/10/10", "18/10/11"]})
    with pytest.raises(DataError, match="dayfirst=True"):
        Histories.from_long(log)
    assert Histories.from_long(log, dayfirst=True).occasions == (2010, 2011)


@pytest.mark.parametrize(
    "header",
    [
        ",2030,,2031,,\nid,6,7,6,7,sex",
        "id,2030,,2031,,sex\n,6,7,6,7,",
        "Birds seen\n,2030,2030,2031,2031,\nid,6,7,6,7,sex",
    ],
)
def test_a_header_of_two_rows(header, write):
    path = write(header + "\na,1,0,1,1,F\nb,0,1,1,0,M\nc,1,1,0,1,F\n")
    histories = agecr.read(path)
    assert histories.occasions == ("2030_6", "2030_7", "2031_6", "2031_7")
    assert histories.to_wide().values.tolist()[0] == ["a", "1011", "F"]
    assert "pass primary='year'" in " ".join(histories.notices)
    assert "2 seasons (2030, 2031)" in " ".join(agecr.read(path, primary="year").notices)


def test_a_row_of_captures_is_no_second_header(write):
    with pytest.raises(DataError, match="The header repeats"):
        agecr.read(write("2030,2030,2031,2031\n0,1,1,0\n1,1,0,1\n"))


def jittered(spread):
    return LOG.assign(
        age=LOG["age"] + np.random.default_rng(0).triangular(-spread, 0, spread, len(LOG))
    )


def test_ages_from_dates_are_rounded(heard):
    histories, said = heard(Histories.from_long, jittered(0.1))
    assert (
        histories.to_long()["age"].equals(Histories.from_long(LOG).to_long()["age"]) and said == ""
    )
    assert "Too young" in str(Histories.from_long(jittered(0.1), round_ages=False))


def test_ages_that_scatter_widely_are_doubted_and_the_remedy_works(heard):
    assert "round_ages=True" in heard(Histories.from_long, jittered(0.45))[1]
    histories, said = heard(Histories.from_long, jittered(0.45), round_ages=True)
    assert (
        histories.to_long()["age"].equals(Histories.from_long(LOG).to_long()["age"]) and said == ""
    )


def test_ages_that_are_meant_as_fractions_stay(tmp_path):
    log = LOG.assign(age=LOG["age"] - 0.1)
    assert Histories.from_long(log).to_wide()["age"].min() == pytest.approx(0.9)
    Histories.from_long(jittered(0.1), round_ages=False).to_inp(tmp_path / "a.inp")
    assert "Too young" in str(agecr.read(tmp_path / "a.inp"))
