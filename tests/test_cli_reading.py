"""The flags that reading's messages suggest, pasted back as they are printed."""

import argparse
import shlex

import pytest

import agecr
from agecr.cli import main
from agecr.cli.reading_flags import add_reading, read_histories, roles_summary
from agecr.histories.read import records_of

TAGGED = "".join(f"T{i},1,\n" for i in range(30)) + "".join(f"T{i},2,\n" for i in range(10))
SAMPLES = "tag,year,clip\n" + TAGGED
AGES = "id,year,age\n" + "".join(f"a{i},{1 + i % 2},{0.9 + i / 100:.2f}\n" for i in range(20))


def read(*words):
    parser = argparse.ArgumentParser()
    add_reading(parser)
    return read_histories(parser.parse_args(map(str, words)))


@pytest.mark.parametrize(
    ("text", "flags", "n_animals"),
    [
        (SAMPLES + ",2,\n" * 8, "--untagged 'unread'", 30),
        (SAMPLES + ",2,\n" * 8, "--untagged 'ignored'", 30),
        (SAMPLES + ",2,\n,1,\n" * 8, "--untagged 'released'", 38),
        (SAMPLES + ",2,\n,1,\n" * 8, "--untagged 'killed'", 46),
        (SAMPLES + ",2,\n,2,Y\n" * 8, "--unread clip=Y", 38),
        (SAMPLES + ",2,\n,2,Y\n" * 8, "--unread ''", 46),
        (SAMPLES + "NA,2,\n" * 8, "--no-tag ''", 31),
        (SAMPLES + "t20,2,\n", "--no-join-tags", 31),
        (SAMPLES + "t20,1,\n", "--join-tags", 30),
        (AGES, "--no-round-ages", 20),
    ],
)
def test_suggested_flags_work(text, flags, n_animals, write, capsys):
    path = write(text)
    assert main(["summary", str(path)]) == 0
    assert flags in " ".join(" ".join(capsys.readouterr()).split())
    assert read(path, *shlex.split(flags)).n_animals == n_animals


def test_ages_are_rounded_unless_the_flag_says_not(write):
    assert "Too young" not in str(read(write(AGES)))
    assert "10 captures, left out" in str(read(write(AGES), "--no-round-ages"))


def test_the_flags_of_the_roles_reproduce_them(write):
    paths = [
        write("Ring no,Year,Age\na,2001,1\nb,2001,2\n", "a.csv"),
        write("tag,date,age_years\na,2002-05-01,2\nc,2002-05-01,4\n", "b.csv"),
    ]
    guessed = agecr.read(paths)
    flags = roles_summary(guessed).facts["Flags"]
    assert flags == "--id 'Ring no,tag' --occasion Year,date --age Age,age_years"
    assert read(*paths, *shlex.split(flags)).to_wide().equals(guessed.to_wide())


MOVES = "id,year,area\na,1,A\na,2,B\nb,1,B\nb,3,A\nc,3,U\n"


@pytest.mark.parametrize(
    ("text", "flags", "sites", "n_visits"),
    [
        (MOVES, "--sites 'area' --site-unknown 'U'", ("A", "B"), 4),
        (MOVES, "--sites area --site-unknown '' --sites-visited all", ("A", "B", "U"), 9),
        (MOVES, "--sites area --site-unknown U --sites-visited A=1,2,3", ("A", "B"), 5),
        ("ch\n120\n201\n", "--sites true", ("1", "2"), 4),
        ("ch\n120\n201\n", "--sites 2,1", ("2", "1"), 4),
        ("ch\n120\n201\n", "--sites 1=north,2=south", ("north", "south"), 4),
    ],
)
def test_flags_for_sites(write, text, flags, sites, n_visits):
    histories = read(write(text), *shlex.split(flags))
    assert histories.sites == sites
    assert records_of(histories).sites.visited.sum() == n_visits


def test_flags_for_carcasses(write, capsys):
    live = write("id,year\na,1\na,2\nb,1\nb,3\n")
    kills = [write(f"bear,shot\n{tag},3\n", f"kills{tag}.csv") for tag in "az"]
    flags = ["--carcasses", kills[0], "--carcasses", kills[1], "--died", "before"]
    histories = read(live, *flags, "--carcass-columns", "id=bear,occasion=shot")
    assert histories.carcasses[["marked", "occasion"]].values.tolist() == [[True, 2], [False, 2]]
    pairs = write("ch,freq\n101100,30\n100010,5\n", "pairs.csv")
    assert main(["summary", str(pairs)]) != 0
    assert "--live-dead" in capsys.readouterr().err
    assert read(pairs, "--live-dead").carcasses["freq"].tolist() == [30]
    assert read(pairs, "--no-live-dead").carcasses.empty
