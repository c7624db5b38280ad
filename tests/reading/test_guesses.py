"""A wrong guess about a column or a value is doubted, and its advice gives the truth."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr import DataError, Histories
from agecr.cli import main
from agecr.errors import held_warnings

SIMULATED = agecr.simulate(150, occasions=range(2011, 2017), min_age=0, seed=4).histories.to_long()
LOG = pd.DataFrame({"tag": SIMULATED["id"].map("K{:04}".format), "year": SIMULATED["occasion"]})
BORN = (SIMULATED["occasion"] - SIMULATED["age"]).to_numpy()
ANIMAL = pd.factorize(LOG["tag"])[0]
TRUTH = Histories.from_long(LOG)
WIDE = TRUTH.to_wide().rename(columns={"id": "tag"})
MARKS = pd.DataFrame([list(map(int, ch)) for ch in WIDE["ch"]], columns=range(2011, 2017))


def draw(low, high, size=None):
    return np.random.default_rng(high).integers(low, high, size or len(LOG))


def numbered(**columns):
    return LOG.assign(year=LOG["year"] - 1960, **columns).rename(columns={"year": "occasion"})


def with_misses(yes, no):
    grid = pd.crosstab(LOG["tag"], LOG["year"])
    rows = grid.stack()[(grid.cumsum(axis=1) > 0).stack()]
    return rows.map({1: yes, 0: no}).rename("Fate").reset_index()


def with_carcasses():
    marks, last = MARKS.to_numpy().copy(), WIDE["ch"].str.rfind("1").to_numpy()
    dead = np.flatnonzero(last < 5)[::2]
    marks[dead, last[dead] + 1] = 2
    return pd.DataFrame(marks, columns=MARKS.columns).assign(tag=WIDE["tag"])


def with_rows(tag, n=40):
    return pd.concat([LOG, LOG.iloc[draw(0, len(LOG), n)].assign(tag=tag)])


LAST = ~LOG["tag"].duplicated(keep="last")
AGAIN = LOG["tag"].duplicated()
# The table; whether it is refused; what is said of it; and the keywords that give the truth.
CASES = {
    "count is times caught": (
        WIDE.assign(Count=MARKS.sum(axis=1)),
        False,
        "'Count'.*number of captures.*count=False",
        {"count": False},
    ),
    "frequency in kHz": (
        WIDE.assign(Frequency=draw(148_000, 150_000, len(WIDE))),
        False,
        "'Frequency'.*count=False",
        {"count": False},
    ),
    "frequency in MHz": (
        WIDE.assign(Frequency=draw(148_000, 150_000, len(WIDE)) / 1000),
        True,
        "'Frequency'.*count=False",
        {"count": False},
    ),
    "count of ticks": (
        WIDE.assign(count=draw(1, 9, len(WIDE))),
        False,
        "each row has a tag.*count=False",
        {"count": False},
    ),
    "born is yes or no": (
        WIDE.assign(Born=draw(0, 2, len(WIDE))),
        False,
        "'Born'.*0 or 1.*birth=False",
        {"birth": False},
    ),
    "hatch is a day": (
        LOG.assign(Hatch=draw(120, 170)[ANIMAL]),
        True,
        "'Hatch'.*birth=False",
        {"birth": False},
    ),
    "born is an origin": (
        LOG.assign(Born=np.where(ANIMAL % 2, "wild", "captive")),
        True,
        "'Born' was taken.*birth=False",
        {"birth": False},
    ),
    "pit is the trap": (
        LOG.rename(columns={"tag": "Toeclip"}).assign(Pit=draw(1, 40)),
        False,
        "'Pit'.*id='Toeclip'",
        {"id": "Toeclip"},
    ),
    "band is a colour, and the tag's name says nothing": (
        LOG.rename(columns={"tag": "Tier"}).assign(Band=np.array(list("RGBWYO"))[ANIMAL % 6]),
        False,
        "'Band'.*id='Tier'",
        {"id": "Tier"},
    ),
    "id is the record": (
        LOG.rename(columns={"tag": "BeetleNo"}).assign(ID=range(len(LOG))),
        False,
        "'ID'.*different on every row.*id='BeetleNo'",
        {"id": "BeetleNo"},
    ),
    "a record number is not suggested": (
        LOG.rename(columns={"tag": "BeetleNo"}).assign(RecordID=range(len(LOG))).iloc[:, ::-1],
        True,
        "Name it with id='BeetleNo'",
        {"id": "BeetleNo"},
    ),
    "session within a year": (
        LOG.rename(columns={"year": "trap_year"}).assign(Session=draw(1, 4)),
        False,
        "'Session'.*occasion='trap_year'",
        {"occasion": "trap_year"},
    ),
    "year is that of marking": (
        LOG.assign(seen_year=LOG["year"], year=LOG.groupby("tag")["year"].transform("min")),
        False,
        "'year'.*occasion='seen_year'",
        {"occasion": "seen_year"},
    ),
    "loss is of a tail": (
        LOG.assign(Loss=(LAST & (ANIMAL % 3 == 0)).astype(int)),
        False,
        "'Loss'.*removes.*lost=False",
        {"lost": False},
    ),
    "loss is of a tail, and the animal returns": (
        LOG.assign(Loss=(ANIMAL % 30 == 0).astype(int)),
        True,
        "'Loss' was taken.*lost=False",
        {"lost": False},
    ),
    "ch is a small height": (
        LOG.assign(CH=draw(10, 13)),
        True,
        "'CH' was taken.*history=False",
        {"history": False},
    ),
    "two species": (
        pd.concat([LOG.assign(species="vole"), LOG.iloc[::2].assign(species="shrew")]),
        False,
        "'species' changes.*where={'species': 'vole'}",
        {"where": {"species": "vole"}},
    ),
    "rows for animals not found": (
        with_misses("Alive", "DNF"),
        False,
        re.escape("captured={'Fate': ['Alive']}"),
        {"captured": {"Fate": "Alive"}},
    ),
    "rows for misses in other words": (
        with_misses("ok", "fehlt"),
        False,
        re.escape("captured={'Fate': ['ok']}"),
        {"captured": {"Fate": "ok"}},
    ),
    "rows for misses that no column shows": (
        with_misses("ok", "fehlt").rename(columns={"Fate": "Befund"}),
        False,
        "a row on every occasion",
        {"captured": {"Befund": "ok"}},
    ),
    "2 is found dead": (with_carcasses(), False, "not released.*dead=2", {"dead": 2}),
    "2 is found dead, in columns out of order": (
        with_carcasses().iloc[:, ::-1],
        False,
        "dead=2",
        {"dead": 2},
    ),
    "a rounded tag": (
        with_rows("3.14E+11", 1),
        True,
        "rounded.*no_tag=",
        {"no_tag": "3.14E+11", "untagged": "ignored"},
    ),
} | {
    f"the placeholder {tag}": (
        with_rows(tag),
        False,
        rf"no_tag=\['{tag}'\]",
        {"no_tag": tag, "untagged": "ignored"},
    )
    for tag in ("Unidentified", "NO_CAPTURE", "NEW", "0", "-1", "K9999")
}


def said_of(path, **keywords):
    with held_warnings() as said:
        histories = agecr.read(path, **keywords)
    return histories, " ".join(x for x in said if "min_age" not in x)


def is_true(histories):
    return histories.summary().to_numpy().tolist() == TRUTH.summary().to_numpy().tolist()


@pytest.mark.parametrize("case", CASES)
def test_a_wrong_guess_is_named_and_its_remedy_gives_the_truth(case, write):
    table, refused, message, remedy = CASES[case]
    path = write(table.to_csv(index=False))
    if refused:
        with pytest.raises(DataError, match=re.compile(message, re.DOTALL)):
            agecr.read(path)
    else:
        assert re.search(message, said_of(path)[1])
    histories, said = said_of(path, **remedy)
    assert is_true(histories)
    assert said == ""
    assert histories.to_wide().get("age") is None


@pytest.mark.parametrize(
    ("case", "named"),
    [
        ("count is times caught", {"count": "Count"}),
        ("born is yes or no", {"birth": "Born"}),
        ("pit is the trap", {"id": "Pit"}),
        ("session within a year", {"occasion": "Session"}),
        ("loss is of a tail", {"lost": "Loss"}),
        ("2 is found dead", {"dead": False}),
        ("two species", {"settle": {"species": "first"}}),
        ("the placeholder NEW", {"no_tag": []}),
        ("rows for misses that no column shows", {"captured": False}),
    ],
)
def test_what_the_user_says_is_trusted(case, named, write):
    assert said_of(write(CASES[case][0].to_csv(index=False)), **named)[1] == ""


def test_an_error_blames_no_named_or_blameless_column(write):
    path = write(CASES["hatch is a day"][0].to_csv(index=False))
    for keywords in ({"birth": "Hatch"}, {"birth": False, "times": [1, 2]}):
        with pytest.raises(DataError) as error:
            agecr.read(path, **keywords)
        assert "by its name" not in str(error.value)


def test_guesses_in_stacked_logs_are_checked():
    log = CASES["pit is the trap"][0]
    with pytest.warns(agecr.AgecrWarning, match="id='Toeclip'"):
        Histories.from_long([log.iloc[::2], log.iloc[1::2]])


@pytest.mark.parametrize(
    ("case", "advice", "flags"),
    [
        ("frequency in MHz", "--count ''", "--count ''"),
        ("hatch is a day", "--birth ''", "--birth none"),
        ("born is an origin", "--birth ''", "--birth False"),
        ("ch is a small height", "--history ''", "--history ''"),
        ("2 is found dead", "--dead 2", "--dead 2"),
    ],
)
def test_the_same_on_the_command_line(case, advice, flags, write, capsys):
    path = str(write(CASES[case][0].to_csv(index=False)))
    main(["summary", path])
    assert advice in " ".join("".join(capsys.readouterr()).split())
    assert main(["summary", path, *shlex.split(flags)]) == 0
    assert f"{len(WIDE)} animals, {len(LOG)} captures" in capsys.readouterr().out


QUIET = {
    "the clean log": LOG,
    "ch is a height": LOG.assign(CH=draw(40, 95)),
    "a few slips of species": LOG.assign(species=np.where(LOG.index % 150, "vole", "shrew")),
    "many repeats, at many places": pd.concat([LOG] * 5).assign(cell=draw(0, 900, 5 * len(LOG))),
    "winter sessions": LOG.assign(
        Session=LOG["year"] - 2010, trap_year=LOG["year"] + draw(0, 2)
    ).drop(columns="year"),
    "the year of marking": LOG.assign(cohort=LOG.groupby("tag")["year"].transform("min") % 100),
    "headers with an ending": MARKS.add_suffix("_spring").assign(tag=WIDE["tag"]),
    "pooled histories": WIDE["ch"].value_counts().rename("Count").reset_index(),
    "numbered histories": WIDE["ch"]
    .value_counts()
    .rename("freq")
    .reset_index()
    .rename_axis("id")
    .reset_index(),
}


@pytest.mark.parametrize("case", QUIET)
def test_ordinary_files_are_read_in_silence(case, write):
    histories, said = said_of(write(QUIET[case].to_csv(index=False)))
    assert is_true(histories)
    assert said == ""


def test_carcasses_in_a_table_of_histories():
    def read(*histories, dead=2):
        return Histories.from_wide(pd.DataFrame({"ch": histories}), dead=dead)

    histories = read("112", "020", "011")
    assert histories.to_wide()["ch"].tolist() == ["110", "011"]
    assert histories.carcasses[["marked", "occasion"]].values.tolist() == [[True, 2], [False, 1]]
    for arguments, message in [
        (("121", "110"), "after it was found dead"),
        (("02",), "live animal"),
    ]:
        with pytest.raises(DataError, match=message):
            read(*arguments)


def test_a_few_losses_are_not_doubted(write):
    table = LOG.assign(Loss=(LAST & (ANIMAL % 10 == 0)).astype(int))
    histories, said = said_of(write(table.to_csv(index=False)))
    assert histories.to_wide()["ch"].str.contains("2").sum() == table["Loss"].sum()
    assert said == ""


def test_a_census_with_the_next_years_fate_has_no_misses(write):
    census = agecr.simulate(100, capture=1.0, seed=1).histories.to_long()[["id", "occasion"]]
    survive = census["id"].duplicated(keep="last") | (census["occasion"] == 6)
    table = census.assign(survive=survive.astype(int), bred=draw(0, 2, len(census)))
    assert said_of(write(table.to_csv(index=False)))[1] == ""


def test_a_birth_of_zero_is_doubted_only_far_from_the_others(write):
    table = numbered(birth=np.where(ANIMAL % 2, 0, BORN - 1960))
    assert "code for unknown" in said_of(write(table.to_csv(index=False)), birth="birth")[1]
    table = table.assign(occasion=LOG["year"] - 2010, birth=BORN - 2010)
    assert said_of(write(table.to_csv(index=False)))[1] == ""


@pytest.mark.parametrize("name", ["yb", "Jahrgang"])
def test_birth_years_of_two_digits(name, write):
    assert BORN.min() < 2000
    path = write(LOG.assign(**{name: BORN % 100}).to_csv(index=False))
    said = said_of(path)[1]
    assert f"birth={name!r} and century=2000" in said
    assert "sampled=" not in said + said_of(path, birth=False)[1]
    with pytest.raises(DataError, match="century=2000"):
        agecr.read(path, birth=name)
    with pytest.raises(DataError, match="first year of one"):
        agecr.read(path, birth=name, century=21)
    histories, said = said_of(path, birth=name, century=2000)
    assert histories.to_long()["age"].tolist() == SIMULATED["age"].tolist()
    assert said == ""


@pytest.mark.parametrize("slip", ["wood mouse.", "woodmouse", "wood muose", "wod mouse"])
def test_a_slip_that_where_drops(slip, write):
    species = np.where(AGAIN & (LOG.index % 9 == 0), slip, "wood mouse")
    others = LOG.assign(tag="H" + LOG["tag"], species="wood louse").iloc[:9]
    path = write(pd.concat([LOG.assign(species=species), others]).to_csv(index=False))
    wider = {"species": ["wood mouse", slip]}
    assert f"where={wider}" in said_of(path, where={"species": "wood mouse"})[1]
    histories, said = said_of(path, where=wider)
    assert is_true(histories)
    assert said == ""


def test_where_may_drop_a_neighbouring_plot(write):
    plot = np.where(AGAIN & (LOG.index % 9 == 0), "meadow plot 2", "meadow plot 1")
    path = write(LOG.assign(plot=plot).to_csv(index=False))
    assert said_of(path, where={"plot": "meadow plot 1"})[1] == ""


def test_headers_with_endings(write):
    path = write(
        MARKS.add_suffix("_spring")
        .drop(columns="2013_spring")
        .query("index < 9")
        .assign(**{"2011_spring": 1})
        .to_csv(index=False)
    )
    for keywords in ({}, {"history": "2011_spring:2016_spring"}):
        assert agecr.read(path, **keywords).occasions == (2011, 2012, 2014, 2015, 2016)
    names = [f"{year}_{season}" for year in (2011, 2012, 2013) for season in ("spring", "fall")]
    histories = agecr.read(write(MARKS.set_axis(names, axis=1).to_csv(index=False)))
    assert is_true(histories)
    assert histories.occasions == tuple(names)
    both = MARKS.add_suffix("_seen").join(MARKS.add_suffix("_bred"))
    with pytest.raises(DataError, match="'2011_seen' to '2016_seen' or '2011_bred'"):
        agecr.read(write(both.to_csv(index=False)))


@pytest.mark.parametrize("months", [[4, 6, 8], ["Apr", "June", "aug"]])
def test_a_year_a_month_and_a_day(months, write):
    year, month = np.divmod(LOG["year"] - 2011, 3)
    table = LOG.assign(year=2020 + year, month=np.array(months)[month], day=draw(10, 13))
    path = write(table.to_csv(index=False))
    assert "period='month'" in " ".join(agecr.read(path).notices)
    for keywords in (
        {"period": "month"},
        {"occasion": "year,month"},
        {"occasion": ["day", "month", "year"], "period": "month"},
    ):
        histories, said = said_of(path, **keywords)
        assert histories.occasions[2:4] == ("2020-08", "2021-04")
        assert is_true(histories)
        assert said == ""
    assert len(agecr.read(path, occasion="year,month,day").occasions) == 18
    with pytest.raises(DataError, match=r"needs a date: row 2 .*-31"):
        agecr.read(write(table.assign(month=4, day=31).to_csv(index=False)), period="day")


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize("copies", [1, 8])
def test_comment_lines(delimiter, copies, write):
    table = pd.concat([LOG] * copies).assign(session="wood", detector="T1")
    lines = (
        table[["session", "tag", "year", "detector"]]
        .to_csv(index=False, header=False, sep=delimiter)
        .splitlines()
    )
    header = delimiter.join(["Session", "ID", "Occasion", "Detector"])
    lines = [
        "# Invented shrew captures",
        f"# {header}",
        *lines[:9],
        "# rain, all night",
        *lines[9:],
        "#",
    ]
    histories, said = said_of(write("\n".join(lines), "captures.txt"))
    assert is_true(histories)
    assert said == ""
    assert "Skipped 2 comment lines among the data." in histories.notices


@pytest.mark.parametrize("top", ["# shrews of the wood\ntag year", "# tag year"])
def test_a_hash_between_spaces_is_a_comment_or_a_column(top, write):
    rows = LOG.to_csv(sep=" ", header=False, index=top == "# tag year")
    assert is_true(agecr.read(write(f"{top}\n{rows}", "captures.txt")))


def test_a_tag_that_begins_with_a_hash_is_no_comment(write):
    assert is_true(agecr.read(write(LOG.assign(tag="#" + LOG["tag"]).to_csv(index=False))))
