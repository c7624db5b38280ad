"""Every way to write down a study in seasons gives the same seasons, times and ages."""

import argparse

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr.cli.reading_flags import add_reading, read_histories
from agecr.errors import held_warnings
from agecr.histories.read import records_of
from agecr.records.primary import come_in_bunches
from agecr.records.seasons import in_seasons

YEARS, NIGHTS = [2011, 2012, 2014, 2015], [3, 4, 2, 3]
SEASON = np.repeat(YEARS, NIGHTS)
SUMMER = ["2011-06-10", "2012-05-28", "2014-06-20", "2015-06-02"]
WINTER = ["2011-12-30", "2012-12-20", "2015-01-03", "2015-12-31"]


def true_log(starts=SUMMER):
    """Give a simulated log of animals whose birth years are known."""
    rng = np.random.default_rng(1)
    born = rng.integers(2005, 2016, 200)
    rows = [
        (f"a{i}", year, night + 1, pd.Timestamp(start) + pd.Timedelta(days=night), born[i])
        for year, start, nights in zip(YEARS, starts, NIGHTS, strict=True)
        for night in range(nights)
        for i in np.flatnonzero((born <= year) & (rng.random(200) < 0.3))
    ]
    log = pd.DataFrame(rows, columns=["id", "season", "night", "date", "born"])
    visit = log.groupby(["season", "night"]).ngroup() + 1
    return log.assign(visit=visit, age=log["season"] - log["born"])


LOGS = {"summer": true_log(), "winter": true_log(WINTER)}
LOG = LOGS["summer"]


def read(log, columns, **keywords):
    return agecr.Histories.from_long(log[["id", *columns.split()]], **keywords)


def seasonal(histories, primary):
    with held_warnings() as said:
        records = in_seasons(records_of(histories), primary)
    assert said == []
    return records


def births(log, records):
    return log.groupby("id")["born"].first()[records.ids].to_numpy()


WAYS = {
    "season and night": ("season night", {"occasion": ["season", "night"]}, "season"),
    "season and date": ("season date", {"occasion": "season,date"}, "season"),
    "named at reading": ("season night", {"primary": "season"}, "season"),
    "years of dates": ("date", {"period": "day"}, "year"),
    "gaps in dates": ("date", {"period": "day"}, "gaps"),
    "gaps at reading": ("date", {"primary": "gaps"}, "gaps"),
    "dates and a list": ("date", {"period": "day"}, list(np.repeat([1, 2, 3, 4], NIGHTS))),
    "visits at reading": ("visit", {"occasion": "visit", "primary": SEASON}, SEASON),
}


@pytest.mark.parametrize("when", LOGS)
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("ages", ["age", "born", "late", "dates of birth"])
@pytest.mark.parametrize("top", [None, 3])
def test_ages_are_those_of_the_seasons(when, way, ages, top):
    log, (columns, keywords, primary) = LOGS[when], WAYS[way]
    if ages == "late":  # Each animal is aged on its last capture only.
        log = log.assign(age=log["age"].mask(log.duplicated("id", keep="last")))
    if ages == "dates of birth":
        log = log.assign(born=log["born"].astype(str) + "-05-01")
    column = "age" if ages in ("age", "late") else "born"
    histories = read(log, f"{columns} {column}", top_age=top, **keywords)
    records = seasonal(histories, primary)

    assert records.times.tolist() == SEASON.tolist()
    assert records.seasons.number.tolist() == np.repeat(range(4), NIGHTS).tolist()
    assert records.seasons.labels.name == "primary"
    truth = births(LOGS[when], records)
    first, last = SEASON[records.first], SEASON[records.last]
    read_in = last if ages == "late" else first
    is_open = read_in - truth >= (top or np.inf)
    assert records.open_ended.tolist() == is_open.tolist()
    assert records.birth == pytest.approx(np.where(is_open, read_in - (top or 0), truth), abs=1e-8)


@pytest.mark.parametrize("way", ["season and night", "season and date", "gaps at reading"])
def test_seasons_known_at_reading_raise_no_doubt_and_outlast_a_mark_file(way, tmp_path):
    columns, keywords, primary = WAYS[way]
    with held_warnings() as said:
        histories = read(LOG, f"{columns} age", **keywords)
    assert said == []
    assert f"primary={primary!r}" in " ".join(histories.notices)
    histories.to_inp(tmp_path / "study.inp")
    records = seasonal(agecr.read(tmp_path / "study.inp"), primary)
    assert records.seasons.labels.tolist() == YEARS
    assert records.birth == pytest.approx(births(LOG, records), abs=1e-8)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("name", ["season", "primary"])
def test_numbered_visits_with_a_column_of_seasons(name, late):
    log = LOG.rename(columns={"season": name})
    if late:
        log = log.assign(age=log["age"].mask(log.duplicated("id", keep="last")))
    with held_warnings() as said:
        histories = read(log, f"visit {name} age", occasion="visit")
    assert len(said) == 1
    assert f"primary={name!r}" in said[0]
    records = seasonal(histories.subset("id != 'a3'"), name)
    assert records.birth == pytest.approx(births(LOG, records))
    assert "primary" not in records.covariate_names


def test_ages_at_first_capture_with_plain_labels():
    histories = agecr.Histories.from_matrix(
        [[0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 1, 0]], age=[0, 3], min_age=2
    )
    for primary, times in [
        ([1, 1, 2, 2, 3, 3], [1, 2, 3]),
        ("1, 1, 2, 2, 5, 5", [1, 2, 5]),
        (list("aabbcc"), [1, 2, 3]),
        ([11, 11, 12, 12, 1, 1], [1, 2, 3]),
        (dict(zip(range(6, 0, -1), [7, 7, 4, 4, 3, 3], strict=True)), [3, 4, 7]),
    ]:
        records = seasonal(histories, primary)
        assert records.times.tolist() == np.repeat(times, 2).tolist()
        later = times[2] - times[0], 3 + times[2] - times[1]
        assert records.age(*records.captures).tolist() == [0, later[0], 3, later[1]]
        assert (records.visited == records_of(histories).visited).all()


def test_times_that_were_given_are_kept():
    days = (LOG["date"].drop_duplicates() - LOG["date"].min()).dt.days.to_numpy()
    for histories in (
        read(LOG, "visit", occasion="visit", times=days),
        read(LOG, "date", period="day", times=days),
    ):
        for primary in (SEASON, "gaps"):
            assert np.unique(seasonal(histories, primary).times).tolist() == [0, 353, 1106, 1453]


def test_seasons_within_a_year():
    log = true_log(["2020-03-02", "2020-04-06", "2020-06-01", "2020-11-09"])
    histories = read(log, "date", period="day")
    by_month, by_gaps = seasonal(histories, "month"), seasonal(histories, "gaps")
    months = ["2020-03", "2020-04", "2020-06", "2020-11"]
    assert by_month.seasons.labels.tolist() == by_gaps.seasons.labels.tolist() == months
    assert np.unique(by_month.times).tolist() == [1, 2, 4, 9]
    assert np.diff(np.unique(by_gaps.times)) * 365 == pytest.approx([35, 56, 161])
    with pytest.warns(agecr.AgecrWarning, match="do not rise by those steps"):
        in_seasons(records_of(read(log, "date age", period="day")), "gaps")


def test_early_and_late_seasons_keep_their_dates_unless_ages_go_by_the_year():
    log = true_log(["2011-03-01", "2012-08-01", "2014-05-01", "2015-07-01"])
    unaged = seasonal(read(log, "date", period="day"), "year")
    assert np.diff(np.unique(unaged.times))[0] == pytest.approx(1 + 153 / 365)
    aged = seasonal(read(log, "date age", period="day"), "year")
    assert aged.birth == pytest.approx(births(log, aged))


def test_a_month_that_cuts_a_bunch_is_warned_of():
    log = true_log(["2020-03-02", "2020-04-29", "2020-06-01", "2020-11-09"])
    log = pd.concat([log, log.iloc[:5].assign(date=pd.Timestamp("2020-03-20"))])
    with pytest.warns(agecr.AgecrWarning, match="2020-05-01.*'gaps'"):
        in_seasons(records_of(read(log, "date", period="day")), "month")


@pytest.mark.parametrize("keywords", [{"period": "day"}, {"primary": "gaps"}])
def test_ringing_codes_in_winter_seasons_equal_those_of_merged_seasons(keywords):
    log = LOGS["winter"]
    log = log.assign(
        age=np.array(["HY", "SY", "ASY"])[(log["date"].dt.year - log["born"]).clip(0, 2)]
    )
    log = log.replace({"age": {"ASY": "AHY"}})
    merged = records_of(read(log, "date age", season_start=7, age_classes="bbl"))
    records = seasonal(read(log, "date age", age_classes="bbl", **keywords), "gaps")
    assert records.birth == pytest.approx(merged.birth, nan_ok=True)
    assert records.open_ended.tolist() == merged.open_ended.tolist()


def test_a_visit_with_no_catch_joins_a_season():
    log = LOG[LOG["visit"] != 5]
    histories = read(log, "visit season", occasion="visit", occasions=range(1, 13))
    assert seasonal(histories, "season").times.tolist() == SEASON.tolist()


@pytest.mark.parametrize(
    ("columns", "keywords", "primary", "message"),
    [
        ("date", {}, "year", "needs dated visits.*period='day'"),
        ("visit", {"occasion": "visit"}, "gaps", "no long breaks"),
        ("visit season", {"occasion": "visit"}, "seasn", "Did you mean 'season'"),
        ("visit night", {"occasion": "visit"}, "night", "unbroken"),
        ("season night", {"occasion": "season"}, "night", "several on 2011"),
        ("visit", {"occasion": "visit"}, "1,1,2", "each of the 12"),
        ("visit", {"occasion": "visit"}, 3, "each of the 12"),
        ("season", {}, [[1], [2, 3], 4, 5], "each of the 4"),
    ],
)
def test_what_cannot_be_seasons_is_refused(columns, keywords, primary, message):
    with pytest.raises(agecr.DataError, match=message):
        in_seasons(records_of(read(LOG, columns, **keywords)), primary)


def test_seasons_that_are_mistyped_or_come_again_are_not_taken_in_silence():
    typo = LOG.assign(season=LOG["season"].mask(LOG.index == 9, 20111))
    with pytest.raises(agecr.DataError, match="unlike the others: row 9"):
        read(typo, "season night", occasion=["season", "night"])
    year, season = np.divmod(LOG["season"].map(YEARS.index), 2)
    with pytest.warns(agecr.AgecrWarning, match="'year' shows.*different years"):
        read(LOG.assign(year=2011 + year, season=season), "year season night", primary="season")


def test_births_on_another_scale_are_refused():
    histories = agecr.Histories.from_matrix([[0, 0, 0, 1], [1, 1, 1, 0]], birth=[3, 0])
    for primary in ([1, 1, 2, 2], [2001, 2001, 2002, 2002]):
        with pytest.raises(agecr.DataError, match="births do not fit"):
            in_seasons(records_of(histories), primary)


def test_bunches_are_told_from_other_spacings():
    def bunched(occasions):
        caught = np.ones((2, len(occasions)), dtype=int)
        return come_in_bunches(records_of(agecr.Histories.from_matrix(caught, occasions=occasions)))

    assert bunched(LOG["date"].unique())
    assert bunched([1, 2, 3, 31, 32, 38, 61, 62, 63])
    assert not bunched(range(1, 13))
    assert not bunched([2001, 2002, 2003, 2011, 2012, 2013])
    assert not bunched(pd.date_range("2020-01-01", periods=12, freq="MS"))
    assert not bunched([1, 2, 31, 61, 91, 121])


def test_notices_say_how_to_use_the_visits():
    def notices(*arguments, **keywords):
        return " ".join(read(LOG, *arguments, **keywords).notices)

    assert "period='day', and pass primary='year'" in notices("date")
    assert "occasion=['season', 'night'], and pass primary='season'" in notices("season night")
    assert "primary='gaps'" in notices("date", period="day")
    assert "primary" not in notices("season")


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ("season night", "--primary season"),
        ("season date", "--primary season"),
        ("season visit", "--primary season"),
        ("season night", "--primary season --occasion night"),
        ("date", "--primary year"),
        ("season date", "--primary gaps"),
        ("season night", "--occasion season,night --primary 1,1,1,2,2,2,2,4,4,5,5,5"),
    ],
)
def test_one_flag_reads_a_log_visit_by_visit(columns, flags, write):
    parser = argparse.ArgumentParser()
    add_reading(parser)
    parser.add_argument("--primary")
    path = write(LOG[["id", "age", *columns.split()]].to_csv(index=False))
    args = parser.parse_args([str(path), *flags.split()])
    records = seasonal(read_histories(args), args.primary)
    assert np.diff(records.times).tolist() == np.diff(SEASON).tolist()
    ages = LOG.groupby("id")["age"].first()[records.ids]
    assert records.age(np.arange(len(records)), records.first).tolist() == ages.tolist()
