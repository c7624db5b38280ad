import pandas as pd
import pytest

import agecr


@pytest.mark.parametrize("primary", ["year", ["year"]])
def test_a_grid_with_seasons_reads_a_log_visit_by_visit(write, primary):
    histories, _ = agecr.simulate(80, occasions=3, visits=2, capture=0.4, seed=1)
    dates = [f"{year}-06-0{day}" for year in (2021, 2022, 2023) for day in (1, 2)]
    log = histories.to_long()
    date = log["occasion"].map(dict(zip(histories.occasions, dates, strict=True)))
    log = pd.DataFrame({"id": log["id"], "date": date})
    path = write(log.to_csv(index=False))
    by_hand = agecr.open_population(agecr.read(path, period="day"), primary="year")
    for source in (path, log):
        best = agecr.compare({"capture": ["~ 1"], "primary": primary}, source).best
        assert best.llf == pytest.approx(by_hand.llf)
