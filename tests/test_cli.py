import csv
import io
import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import agecr
from agecr.cli import main
from agecr.cli.spelling import for_the_shell

LABELS = "ch,age,freq,site\n111,1,20,=1+1\n101,1,20,=1+1\n111,2,20,<b>é\n101,3,30,<b>é\n"


@pytest.fixture
def run(capsys):
    return lambda *words: (main([str(word) for word in words]), *capsys.readouterr())


def test_demo(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "") and "simulated" in out and "captured ~ temp + age" in out


def test_polar_bears(run, data):
    words = [
        "fit",
        data / "polar_bears.csv",
        "--formula",
        "captured ~ age",
        "--min-age",
        2,
        "--occasions",
        "2012:2018",
    ]
    _, out, _ = run(*words)
    assert "2012 51 385.87 49.20 302.47 496.92 51.18" in " ".join(out.split())
    assert "Check failed: prior_capture" in out
    _, out, err = run(*words, "--format", "json")
    assert json.loads(out)[0]["N"] == pytest.approx(385.8657, abs=1e-4)
    assert "Check failed: prior_capture" in err


def test_flags_reach_the_library(run, write, bears, tmp_path):
    bears.to_long().to_csv(tmp_path / "log.csv", index=False)
    weather = write(
        "Year;temp\n" + "".join(f"{2022 - i};{i % 3},5\n" for i in range(8)), "weather.csv"
    )
    common = [
        tmp_path / "log.csv",
        "--occasion-covariates",
        weather,
        "--formula",
        "temp",
        "--level",
        0.8,
        "--format",
        "json",
    ]
    histories = agecr.Histories.from_long(
        bears.to_long(), occasion_covariates={"temp": [i % 3 + 0.5 for i in range(7, -1, -1)]}
    )
    expected = agecr.fit("temp", histories, bias_reduction=True, c_hat=2).abundance(
        level=0.8, variance="huggins"
    )
    rows = json.loads(
        run("fit", *common, "--bias-reduction", "--c-hat", 2, "--variance", "huggins")[1]
    )
    assert [row["upper"] for row in rows] == pytest.approx(expected["upper"].tolist())
    ranking = agecr.compare(["temp", "time"], histories)
    assert [
        row["model"] for row in json.loads(run("compare", *common, "--formula", "time")[1])
    ] == ranking.table["model"].tolist()
    assert json.loads(run("compare", *common, "--formula", "time", "--average")[1])[0][
        "N"
    ] == pytest.approx(ranking.average()["N"].iloc[0])


@pytest.mark.parametrize(
    ("name", "content", "flags", "expected"),
    [
        (
            "a.inp",
            "11 2 0 3; 01 0 1 1;",
            "--groups sex=m,f --covariates age --occasions 2001,2003",
            "3 aged exactly",
        ),
        ("a.inp", "11 2 1; 01 1 1;", "--groups 2 --occasions a,b --times 0,2", "a to b"),
        (
            "a.csv",
            "bird,a,b,age\nx,1,1,A\n",
            "--id bird --history a,b --age-classes J=0,A=1+",
            "1 aged 1+",
        ),
        (
            "a.csv",
            "id,date\nx,01/02/2011\nx,01/08/2011\n",
            "--dayfirst --season-start 7",
            "2010 to 2011",
        ),
    ],
)
def test_reading_flags(run, write, name, content, flags, expected):
    status, out, _ = run("summary", write(content, name), *flags.split())
    assert status == 0 and expected in out


def test_labels_stay_text(run, write):
    _, out, _ = run("fit", write(LABELS), "--formula", "site", "--by", "site", "--format", "csv")
    assert {row["site"] for row in csv.DictReader(io.StringIO(out))} == {"'=1+1", "<b>é"}
    histories = agecr.read(write(LABELS.replace("site", "<i>site")), occasions=["<u>a", "b", "c"])
    model = agecr.fit("0 + Q('<i>site')", histories)
    for shown in (histories, model, agecr.compare([model]), agecr.side_by_side(histories)):
        html = shown._repr_html_()
        assert "&lt;u&gt;a" in html and not any(tag in html for tag in ("<b>", "<i>", "<u>"))


def test_output_files(run, write, tmp_path):
    status, out, _ = run(
        "summary", write(LABELS), "--output", tmp_path / "out.json", "--plot", tmp_path / "out.png"
    )
    assert (status, out) == (0, "")
    assert json.loads((tmp_path / "out.json").read_text())[0]["n"] == 90
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_input_is_never_overwritten(run, write, tmp_path):
    path = write(LABELS)
    os.link(path, tmp_path / "link.csv")
    for target in (path, tmp_path / "link.csv"):
        status, _, err = run("summary", path, "--output", target)
        assert status == 2 and "overwrite the input" in err
    assert path.read_bytes() == LABELS.encode()


def test_a_failed_write_leaves_the_old_file(run, write, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    old = write("old", "out.csv")
    status, _, err = run("demo", "--output", old)
    assert status == 2 and "No space" in err
    assert old.read_text() == "old" and list(tmp_path.iterdir()) == [old]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("ch,age\n11,J\n", [], "--age-classes J=0,A=1+"),
        (LABELS, ["--occasions", "2012:20120"], "limit"),
        (LABELS, ["--level", "95"], "--level 0.95"),
        (LABELS, ["--by", "stie"], "Did you mean 'site'"),
        (LABELS, ["--plot", "a.docx"], ".png"),
        (LABELS, ["--occasion-covariates", "absent.csv"], "Cannot read"),
    ],
)
def test_bad_input_exits_with_2(run, write, content, flags, message):
    status, out, err = run("fit", write(content), "--formula", "1", *flags)
    assert (status, out) == (2, "") and message in err


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "agecr", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "examples:" in result.stdout and "agecr.regression.glm" in result.stderr
    assert "statsmodels" not in result.stderr and "matplotlib" not in result.stderr


@pytest.mark.parametrize(
    ("command", "estimate"),
    [
        (
            "open-population --survival sex --capture time --recruitment time "
            "--immigration 0.05 --heterogeneity --by sex",
            lambda h: agecr.open_population(
                h, survival="sex", capture="time", immigration=0.05, heterogeneity=True
            ).abundance(by="sex"),
        ),
        (
            "open_population --c-hat 2 --level 0.8",
            lambda h: agecr.open_population(h, c_hat=2, level=0.8).abundance(),
        ),
        (
            "open-population --transients ~1 --capture previous --survival 0.85 --residents",
            lambda h: agecr.open_population(
                h, transients="~ 1", capture="previous", survival=0.85
            ).abundance(residents=True),
        ),
        (
            "open-population --transients 0.2 --residents --by sex",
            lambda h: agecr.open_population(h, transients=0.2).abundance(by="sex", residents=True),
        ),
        (
            "open-population --age= --growth ~1 --capture 0.3",
            lambda h: agecr.open_population(
                h.without_ages(), growth="~ 1", capture=0.3
            ).abundance(),
        ),
        (
            "cjs --survival sex --survival-link hazard --capture trend",
            lambda h: agecr.cjs(
                h, survival="sex", survival_link="hazard", capture="trend"
            ).abundance(),
        ),
        (
            "closed --formula time --likelihood full",
            lambda h: pd.DataFrame([vars(agecr.closed("time", h, likelihood="full").abundance())]),
        ),
        ("jolly-seber --no-bias-correction", lambda h: agecr.jolly_seber(h, bias_correction=False)),
        (
            "fit --formula age --immigration ~1",
            lambda h: agecr.fit("age", h, immigration="~ 1").abundance(),
        ),
        (
            "compare --formula age --immigration 0 --immigration ~1 --average",
            lambda h: agecr.compare(["age"], h, immigration=[0, "~ 1"]).average(),
        ),
    ],
)
def test_each_estimator_gives_what_python_does(bears, write, capsys, command, estimate):
    path = write(bears.to_long().to_csv(index=False))
    name, *flags = command.split()
    assert main([name, str(path), *flags, "--format", "csv"]) == 0
    table, columns = pd.read_csv(io.StringIO(capsys.readouterr().out)), ["N", "se", "upper"]
    np.testing.assert_allclose(table[columns], estimate(bears)[columns], rtol=1e-5)
    assert main([name, str(path), *flags]) == 0
    assert f"{table['N'].iloc[len(table) // 2]:.2f}" in capsys.readouterr().out


def test_a_summary_names_flags_and_says_each_thing_once(write, capsys):
    path = write("tag,year,fate\na,1,ok\na,2,dead\nb,1,ok\nb,2,ok\n")
    assert main(["summary", str(path)]) == 0
    said = capsys.readouterr()
    assert "--dead fate=dead" in " ".join(said.out.split()) and not said.err


@pytest.fixture(scope="module")
def nights():
    """A log of 4 seasons of 3 nights, and the N that Python gives for the same study."""
    design = {"occasions": range(2020, 2024), "visits": 3, "away": 0.3, "capture": 0.3}
    histories, _ = agecr.simulate(200, seed=0, **design)
    log = histories.to_long()
    season, night = np.divmod(log.pop("occasion") - 1, 3)
    since = season - season.groupby(log["id"]).transform("first")
    log["age"] = log.groupby("id")["age"].transform("first") + since
    log["season"], log["night"] = 2020 + season, 1 + night
    log["date"] = [f"{year}-06-1{day}" for year, day in zip(log["season"], night, strict=True)]
    return log, agecr.open_population(histories, primary="season", away="~ 1").abundance()


@pytest.mark.parametrize(
    ("columns", "primary"),
    [(["season", "night"], "season"), (["date"], "year"), (["date"], "gaps")],
)
def test_a_log_of_visits_needs_one_command(run, write, nights, columns, primary):
    log, expected = nights
    path = write(log[["id", "age", *columns]].to_csv(index=False))
    status, out, err = run(
        "open-population", path, "--primary", primary, "--away", "~ 1", "--format", "csv"
    )
    table = pd.read_csv(io.StringIO(out), index_col="primary")
    assert status == 0 and "--primary" not in err
    assert table.index.tolist() == [2020, 2021, 2022, 2023]
    np.testing.assert_allclose(table[["N", "se"]], expected[["N", "se"]], rtol=1e-4)


def test_a_bare_1_is_still_a_formula(run, write):
    week = agecr.simulate(100, survival=0.9, recruits=0, seed=0).histories.without_ages()
    words = ["open-population", write(week.to_long().to_csv(index=False)), "--recruitment", 0]
    _, out, err = run(*words, "--survival", "1")
    assert "survival:Intercept" in out and "write 1.0" in err
    _, out, err = run(*words, "--survival", "1.0", "--format", "json")
    assert json.loads(out)[0]["N"] == pytest.approx(agecr.closed("~ 1", week).abundance().N)


def test_advice_is_given_in_flags(run, write, bears):
    path = write(bears.to_long().to_csv(index=False))
    out = " ".join(run("open-population", path, "--age=", "--capture", "behavior")[1].split())
    assert "--primary" in out and "primary=" not in out
    err = run("open-population", path, "--growth", "~ 1")[2]
    assert "--growth cannot" in err and "()" not in err
    assert for_the_shell('Try survival=1, survival=1.5 or transients="~ 1"; not away=.') == (
        'Try --survival 1.0, --survival 1.5 or --transients "~ 1"; not --away.'
    )


@pytest.mark.parametrize("share", ["0,25", "25%"])
def test_a_share_is_written_with_a_point(run, write, capsys, share):
    with pytest.raises(SystemExit, match="2"):
        run("open-population", write(LABELS), "--transients", share)
    assert "as in 0.25" in capsys.readouterr().err


def test_the_profile_interval_of_the_hares(run, data):
    words = ["closed", data / "hare.csv", "--likelihood", "full", "--profile"]
    row = json.loads(run(*words, "--format", "json")[1])[0]
    assert [row["lower"], row["upper"]] == pytest.approx([69.472, 82.990], abs=2e-3)  # Rcapture
    assert "69.47 82.99" in " ".join(run(*words)[1].split())


@pytest.mark.parametrize(
    ("command", "fit"),
    [
        ("fit --formula 1", lambda h: agecr.fit("1", h)),
        ("cjs", agecr.cjs),
        ("closed", lambda h: agecr.closed("1", h)),
        ("open-population --immigration 0", lambda h: agecr.open_population(h, immigration=0)),
    ],
)
def test_profile_intervals_of_coefficients(run, write, command, fit):
    histories, _ = agecr.simulate(40, occasions=4, survival=0.7, seed=0)
    name, *flags = command.split()
    words = [name, write(histories.to_long().to_csv(index=False)), *flags, "--level", 0.9]
    lower, upper = fit(histories).conf_int(level=0.9, method="profile").iloc[0]
    assert f"{lower:.3f} {upper:.3f}" in " ".join(run(*words, "--profile")[1].split())
    assert f"{lower:.3f} {upper:.3f}" not in " ".join(run(*words)[1].split())
    assert "N has its usual one" in run(*words, "--profile", "--format", "csv")[2]


def test_assess_takes_its_flags(run, write, tmp_path):
    histories, _ = agecr.simulate(300, occasions=range(2011, 2015), transients=0.3, seed=1)
    path = write(histories.without_ages().to_long().to_csv(index=False))
    words = ["assess", path, "--capture", "~ 1", "--formula", "~ trend", "--survival", "~ 1"]
    words += ["--c-hat", 1.2, "--level", 0.8, "--residents", "--plot", tmp_path / "N.png"]
    status, out, err = run(*words, "--format", "csv", "--no-progress")
    result = agecr.assess(path, ["~ 1", "~ trend"], survival="~ 1", c_hat=1.2, level=0.8)
    expected = result.abundance(residents=True)[["N", "lower"]]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))[["N", "lower"]], expected)
    assert status == 0 and "cannot rule out" in err and (tmp_path / "N.png").exists()


@pytest.mark.parametrize(
    ("design", "days", "reason"),
    [
        ({"occasions": 4, "survival": 1}, [1, 2, 3, 4], "taken as closed"),
        (
            {"occasions": 3, "visits": 2},
            [1, 2, 366, 367, 731, 732],
            "pass --primary, or read with another --period.",
        ),
    ],
)
def test_assess_gives_a_command_that_refits_its_model(run, write, design, days, reason):
    histories, _ = agecr.simulate(80, capture=0.4, seed=1, **design)
    log = histories.to_long()
    day = log["occasion"].map(dict(zip(histories.occasions, days, strict=True)))
    log = log[["id"]].assign(date=pd.Timestamp("2021-06-01") + pd.to_timedelta(day, "D"))
    file = [write(log.to_csv(index=False)), "--period", "day"]
    out = " ".join(run("assess", *file, "--capture", "~ 1", "--survival", "~ 1")[1].split())
    assert reason in out and "=" not in out and "agecr." not in out
    _, command, _, *flags = shlex.split(out.partition("To refit")[2].partition("Population")[0])
    result = agecr.assess(agecr.read(file[0], period="day"), "~ 1", survival="~ 1")
    assert f"log-likelihood {result.comparison.best.llf:.3f}" in run(command, *file, *flags)[1]
