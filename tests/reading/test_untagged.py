"""Rows with no tag, against Petersen's formula and simulated truth."""

import re

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr import DataError, Histories

MARKED, RECAPTURED, NEW = 200, 50, 150
PETERSEN = MARKED * (RECAPTURED + NEW) / RECAPTURED


def two_samples(placeholder="", unread=0, word=""):
    """Of the recaptures, `unread` have `word` in place of their tag, and a clipped fin."""
    rows = [(f"T{i}", 1, "") for i in range(MARKED)]
    rows += [(word, 2, "yes") if i < unread else (f"T{i}", 2, "") for i in range(RECAPTURED)]
    rows += [(placeholder, 2, "")] * NEW
    return pd.DataFrame(rows, columns=["tag", "occasion", "clip"])


def size(histories):
    return agecr.closed("time", histories).abundance().N


def open_study(seed, killed=0.0, released=0.0, unread=0.0, survival=0.8, n=3000):
    """A log of six years, and the true N in each. The rates are for the rows with no tag."""
    rng = np.random.default_rng(seed)
    ids, marked, logs, truth = np.arange(n), np.zeros(n, bool), [], []
    for year in range(6):
        truth.append(len(ids))
        caught, luck = rng.random((2, len(ids)))
        caught = caught < 0.35
        blank = caught & (luck < np.where(marked, unread, killed + released))
        tags = np.where(blank, "", ids.astype(str))[caught]
        logs.append(pd.DataFrame({"tag": tags, "year": 2000 + year}))
        stays = (rng.random(len(ids)) < survival) & ~(blank & ~marked & (killed > 0))
        marked |= caught & ~blank
        born = (year + 1) * n + np.arange(round(n * (1 - survival)))
        ids, marked = np.append(ids[stays], born), np.append(marked[stays], born < 0)
    return pd.concat(logs, ignore_index=True), np.array(truth)


def against_truth(histories, truth):
    return (agecr.jolly_seber(histories)["N"].to_numpy() / truth)[1:-1]


@pytest.mark.parametrize("placeholder", ["", "NA", "none", "-", "Untagged"])
@pytest.mark.parametrize("choice", [None, "released", "killed"])
def test_the_untagged_of_a_last_sample_are_new_animals(placeholder, choice, write, heard):
    path = write(two_samples(placeholder).to_csv(index=False))
    histories, said = heard(agecr.read, path, untagged=choice)
    assert size(histories) == pytest.approx(PETERSEN, rel=1e-4)
    assert said == "" and "150 captures with no tag" in " ".join(histories.notices)


def test_any_placeholder_can_be_listed_or_kept(heard):
    log = two_samples("NEW")
    assert "no_tag=['NEW']" in heard(Histories.from_long, log)[1]
    assert size(Histories.from_long(log, no_tag=["NEW"])) == pytest.approx(PETERSEN, rel=1e-4)
    assert "pass no_tag=[]" in " ".join(Histories.from_long(two_samples("NA")).notices)
    assert Histories.from_long(two_samples("NA"), no_tag=[]).n_animals == MARKED + 1


def test_a_code_of_letters_is_no_placeholder():
    log = pd.DataFrame({"tag": ["NA", "TL", "RB"] * 3, "year": np.repeat([1, 2, 3], 3)})
    assert Histories.from_long(log).to_wide()["ch"].tolist() == ["111"] * 3


@pytest.mark.parametrize(
    ("word", "keywords"),
    [("TL", {}), ("Fin clip.", {}), ("", {"unread": "clip"}), ("R", {"unread": {"tag": "R"}})],
)
def test_a_lost_tag_is_a_recapture(word, keywords, heard):
    histories, said = heard(Histories.from_long, two_samples("", 15, word), **keywords)
    assert size(histories) == pytest.approx(PETERSEN, rel=1e-4) and said == ""


def test_a_column_of_clips_is_noticed_and_both_remedies_work(heard):
    log = two_samples("", 15)
    said = heard(Histories.from_long, log)[1]
    assert "too high" in said and "unread={'clip': ['yes']}, or unread=False" in said
    assert size(Histories.from_long(log, unread={"clip": ["yes"]})) == pytest.approx(800, rel=1e-4)
    histories, said = heard(Histories.from_long, log, unread=False)
    assert size(histories) == pytest.approx(200 * 200 / 35, rel=1e-4) and said == ""


def test_unread_recaptures_stay_in_their_own_group():
    log = pd.concat(
        two_samples("", n, "TL").assign(site=site).replace({"tag": r"^T(?=\d)"}, site, regex=True)
        for site, n in (("a", 30), ("b", 0))
    )
    histories = Histories.from_long(log.reset_index(drop=True))
    for site in "ab":
        assert size(histories.subset(f"site == '{site}'")) == pytest.approx(PETERSEN, rel=1e-4)


def test_all_blanks_may_be_unread():
    log = two_samples("", 15)
    log.loc[log.index[-NEW:], "tag"] = [f"U{i}" for i in range(NEW)]
    assert size(Histories.from_long(log, untagged="unread")) == pytest.approx(PETERSEN, rel=1e-4)
    with pytest.raises(DataError, match="only 165 marked animals were not seen again"):
        Histories.from_long(pd.concat([two_samples("", 15)] * 2), untagged="unread")


def test_animals_released_unmarked_at_first_only_shrink_the_first_sample(heard):
    log = pd.concat([two_samples(), pd.DataFrame({"tag": [""] * 80, "occasion": 1})])
    assert "untagged='released'" in heard(Histories.from_long, log)[1]
    histories, said = heard(Histories.from_long, log, untagged="released")
    assert size(histories) == pytest.approx(PETERSEN, rel=1e-4) and said == ""


def test_killed_animals_give_the_truth(heard):
    ratios, closed = [], []
    for seed in range(8):
        log, truth = open_study(seed, killed=0.3)
        histories, said = heard(Histories.from_long, log, untagged="killed")
        assert said == ""
        ratios.append(against_truth(histories, truth))
        log, truth = open_study(seed, killed=0.3, survival=1)
        closed.append(size(Histories.from_long(log, untagged="killed")) / truth[0])
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)
    assert np.mean(closed) == pytest.approx(1, abs=0.02)


def test_a_column_of_losses_says_killed_too():
    log = open_study(0, killed=0.3, n=300)[0]
    by_column = Histories.from_long(log.assign(lost=log["tag"] == ""))
    assert by_column.summary().equals(Histories.from_long(log, untagged="killed").summary())


@pytest.mark.parametrize(
    ("choice", "direction", "sign"), [("released", "low", -1), ("unread", "high", 1)]
)
def test_the_doubt_states_the_bias_and_the_choice_is_refused(choice, direction, sign, heard):
    stated, found = [], []
    for seed in range(8):
        log, truth = open_study(seed, **{choice: 0.3})
        histories, said = heard(Histories.from_long, log)
        stated.append(int(re.search(rf"(\d+)% too {direction}", said)[1]) / 100)
        found.append(sign * (against_truth(histories, truth) - 1))
    worst = np.mean(found, axis=0).max()
    assert 0.1 < worst < np.mean(stated) + 0.03 < worst + 0.15
    with pytest.raises(DataError, match=f"too {direction}.*untagged='ignored'"):
        Histories.from_long(log, untagged=choice)
    histories, said = heard(Histories.from_long, log, untagged="ignored")
    survival = agecr.jolly_seber(histories)["phi"].dropna().mean()
    assert said == "" and survival == pytest.approx(0.8, abs=0.05)


def test_a_few_blanks_are_only_a_notice(heard):
    log = open_study(0)[0]
    log.loc[[5, 2000], "tag"] = ""
    histories, said = heard(Histories.from_long, log)
    assert said == "" and "Left out 2 captures with no tag" in " ".join(histories.notices)


def test_lost_tags_in_a_long_study_are_a_doubt(heard):
    log = open_study(0, unread=0.2, n=500)[0].replace({"tag": {"": "TL"}})
    assert re.search("lost or not read.*too high", heard(Histories.from_long, log)[1])


def test_untagged_animals_may_be_caught_twice_in_a_long_last_sample(heard):
    log = two_samples()
    log = pd.concat([log, log.iloc[MARKED : MARKED + 20]])
    assert "too high. If they were not released" in heard(Histories.from_long, log)[1]
    histories, said = heard(Histories.from_long, log, untagged="killed")
    assert size(histories) == pytest.approx(PETERSEN, rel=1e-4) and said == ""


def test_untagged_animals_need_no_row_among_the_animals(heard):
    animals = pd.DataFrame({"tag": [f"T{i}" for i in range(MARKED)], "sex": "F"})
    histories, said = heard(Histories.from_long, two_samples(), animals=animals)
    assert histories.n_animals == MARKED + NEW and said == ""
    said = heard(Histories.from_long, two_samples(), animals=animals, where={"sex": "F"})[1]
    assert "N is too low" in said


def test_bad_keywords():
    with pytest.raises(DataError, match="Use one of: released"):
        Histories.from_long(two_samples(), untagged="new")
    with pytest.raises(DataError, match="only for a log"):
        Histories.from_wide(pd.DataFrame({"ch": ["11", "01"]}), untagged="killed")


def test_a_row_of_totals_is_not_the_last_occasion():
    log = pd.concat([two_samples(), pd.DataFrame({"tag": ["Total"], "occasion": [600]})])
    with pytest.raises(DataError, match="holds totals"):
        Histories.from_long(log)
