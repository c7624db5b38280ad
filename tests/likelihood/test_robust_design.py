import numpy as np
import pandas as pd
import pytest

import agecr


def test_the_variance_of_births_allows_for_losses():
    histories, _ = agecr.simulate(400, occasions=4, visits=3, capture=0.4, losses=0.2, seed=1)
    table = agecr.robust_design(histories, "season")
    marks = histories.to_wide()["ch"]
    lost = np.array([marks.str[i : i + 3].str.contains("2").sum() for i in (0, 3)])
    size, variance = table["N"].to_numpy(), table["se"].to_numpy() ** 2
    phi, phi_se = table["phi"].to_numpy()[:2], table["phi_se"].to_numpy()[:2]
    expected = variance[1:3] + phi**2 * variance[:2] + ((size[:2] - lost) * phi_se) ** 2
    assert lost.min() > 30
    assert table["B"].to_numpy()[:2] == pytest.approx(size[1:3] - phi * (size[:2] - lost))
    assert table["B_se"].to_numpy()[:2] == pytest.approx(np.sqrt(expected))


def test_every_form_of_primary_gives_one_table(write):
    histories, _ = agecr.simulate(300, occasions=range(2001, 2005), visits=3, capture=0.4, seed=2)
    listed = agecr.robust_design(histories, np.repeat(range(2001, 2005), 3))
    log = histories.to_long()
    season, night = np.divmod(log["occasion"] - 1, 3)
    dates = [f"{2001 + i}-06-0{j + 1}" for i, j in zip(season, night, strict=True)]
    path = write(pd.DataFrame({"id": log["id"], "date": dates}).to_csv(index=False))
    for data, primary in [(histories, "season"), (path, "year"), (path, "gaps")]:
        pd.testing.assert_frame_equal(agecr.robust_design(data, primary), listed)


def test_the_young_come_of_age_by_seasons():
    rng = np.random.default_rng(3)
    caught = rng.random((200, 9)) < 0.5
    caught[:, 2] = True
    age = np.arange(200) % 3
    seasons = {"season": np.repeat([2001, 2002, 2003], 3)}
    histories = agecr.Histories.from_matrix(caught, age=age, min_age=2, occasion_covariates=seasons)
    expected = [(caught[:, 3 * i : 3 * i + 3].any(axis=1) & (age + i >= 2)).sum() for i in range(3)]
    assert agecr.robust_design(histories, "season")["n"].tolist() == expected
    with pytest.warns(agecr.AgecrWarning, match="one unit older on each occasion"):
        agecr.robust_design(histories, seasons["season"])
