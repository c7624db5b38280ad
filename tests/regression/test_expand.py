import numpy as np
import pandas as pd
from helpers import awkward_studies
from hypothesis import given, settings

import agecr


def test_table_2_gives_the_rows_of_equation_2():
    rows = agecr.expand(agecr.Histories.from_matrix([[0, 0, 0, 0, 1, 0, 0, 1, 1, 0]], age=[3]))
    assert rows["occasion"].tolist() == [3, 4, 5, 6, 7, 8]
    assert rows["captured"].tolist() == [0, 0, 1, 0, 0, 1]
    assert rows["age"].tolist() == [1, 2, 3, 4, 5, 6]
    assert list(rows) == ["id", "occasion", "captured", "count", "age", "birth", "time", "trend"]


def rows_by_the_rule(study):
    """Apply the rule as it is stated, to one animal and occasion at a time."""
    caught, times, min_age = study["captures"], study["occasions"], study["min_age"]
    top = study["top_age"] or np.inf
    age = study["age"][:, None] + np.array(times) - np.array(times)[caught.argmax(axis=1), None]
    counted = (caught == 1) & ~(age < min_age)
    for j, history in enumerate(caught):
        for i, time in enumerate(times):
            later = [t for t in range(i + 1, len(times)) if history[t]]
            released = ~study["lost"] | caught[:, i + 1 :].any(axis=1)
            if not later or not caught[:, i].any():
                continue
            if counted[:, i].any() and not (counted[:, i] & released).any():
                continue
            by_age = np.minimum(age[j, later[0]], top) - (times[later[0]] - time) >= min_age
            if (history[:i].any() or by_age) and not age[j, i] < min_age:
                yield j + 1, time, history[i]


@settings(max_examples=150)
@given(awkward_studies())
def test_rows_follow_the_rule(study):
    rows = agecr.expand(agecr.Histories.from_matrix(**study))
    found = list(rows[["id", "occasion", "captured"]].itertuples(index=False, name=None))
    assert found == list(rows_by_the_rule(study))


def test_ages_follow_the_calendar_and_an_empty_occasion_has_no_rows():
    frame = pd.DataFrame({"ch": ["0001", "1011"], "age": [4, 1]})
    rows = agecr.expand(agecr.Histories.from_wide(frame, occasions=[2001, 2002, 2003, 2004]))
    assert rows.query("id == 1")[["occasion", "age"]].values.tolist() == [[2001, 1], [2003, 3]]


def test_fractional_ages_survive_rounding():
    histories = agecr.Histories.from_matrix(
        [[0, 1], [1, 1]], age=[2.3, 1.3], min_age=1.3, occasions=[2011, 2012]
    )
    assert len(agecr.expand(histories)) == 2


def test_polar_bear_rows(polar_bears):
    assert len(agecr.expand(polar_bears)) == 950
    assert len(agecr.expand(polar_bears.without_ages())) == 166
