import gzip
import sys

import numpy as np
import pandas as pd
import pytest
import rdata

import agecr
from agecr import DataError
from agecr.histories.read import records_of
from agecr.records.seasons import in_seasons


def vector(kind, cells, **attributes):
    """Write a vector as R's ASCII format has it: 13 is integers, 14 reals, 16 text, 19 a list."""
    flags = kind + 512 * bool(attributes) + 256 * ("class_" in attributes)
    lines = [flags, len(cells)]
    for cell in cells:
        lines += cell if kind == 19 else [262153, len(cell), cell] if kind == 16 else [cell]
    for name, value in attributes.items():
        name = name.rstrip("_").replace("_", ".")
        lines += [1026, 1, 262153, len(name), name, *value]
    return lines + [254] * bool(attributes)


def text(*cells):
    return vector(16, cells)


def data_frame(**columns):
    rows = vector(13, ["NA", -next(iter(columns.values()))[1]])
    return vector(
        19, [*columns.values()], names=text(*columns), class_=text("data.frame"), row_names=rows
    )


def save(write, lines):
    content = "\n".join(map(str, ["A", 2, 262658, 131840, *lines, ""]))
    return write(gzip.compress(content.encode()), "study.rds")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "dates",
    [
        vector(14, [11322, 11323, 11323], class_=text("Date")),
        vector(
            14,
            [978260400 - 60, 978260400, 978300000],
            class_=text("POSIXct", "POSIXt"),
            tzone=text("Pacific/Auckland"),
        ),
    ],
)
def test_dates_factors_and_missing_values(write, dates):
    frame = data_frame(
        tag=vector(13, [1, 1, 2], levels=text("a", "b"), class_=text("factor")),
        date=dates,
        age=vector(14, [1, "NA", "NA"]),
        mass=vector(13, [5, "NA", 7]),
    )
    histories = agecr.read(save(write, frame), top_age=3)
    assert histories.occasions == (2000, 2001)
    assert histories.to_wide()[["id", "ch", "mass"]].values.tolist() == [
        ["a", "11", 5],
        ["b", "01", 7],
    ]
    with pytest.raises(DataError, match="columns are 'tag', 'date'") as error:
        agecr.read(save(write, frame), birth="born")
    assert "np." not in str(error.value)


def test_a_matrix(write):
    path = save(write, vector(13, [1, 0, 1, 1, 0, 1], dim=vector(13, [2, 3])))
    assert agecr.read(path).to_wide()["ch"].tolist() == ["110", "011"]


@pytest.mark.skipif(not hasattr(rdata, "write_rda"), reason="this rdata cannot write")
def test_several_objects(tmp_path):
    logs = {
        name: pd.DataFrame({"id": [1, 2], "year": [year, 2003]})
        for name, year in (("a", 2001), ("b", 2002))
    }
    birds = pd.DataFrame({"id": [1, 2], "mass": [1.5, np.nan]})
    rdata.write_rda(path := tmp_path / "study.RData", logs | {"birds": birds, "k": 3})
    with pytest.raises(DataError, match="'a', 'b'.*sheet="):
        agecr.read(path)
    table = agecr.read(path, sheet=["a", "b"], animals="birds").to_wide()
    assert table.fillna(0).values.tolist() == [["1", "110", 1.5], ["2", "001", 0]]


def test_refusals(write, monkeypatch):
    with pytest.raises(DataError, match="no data frame"):
        agecr.read(save(write, text("a")))
    with pytest.raises(DataError, match="cannot be read as an R data file"):
        agecr.read(write(b"\x1f\x8b broken", "study.rda"))
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(DataError, match="pip install rdata"):
        agecr.read(save(write, text("a")))


def array(cells, *dimnames, axes=None, **attributes):
    """Write an integer array; a dimension with no labels is None."""
    cells = np.asarray(cells, dtype=float)
    flat = ["NA" if np.isnan(x) else int(x) for x in cells.ravel(order="F")]
    attributes["dim"] = vector(13, cells.shape)
    if dimnames:
        labels = [[254] if each is None else text(*map(str, each)) for each in dimnames]
        attributes["dimnames"] = vector(19, labels, **({"names": text(*axes)} if axes else {}))
    return vector(13, flat, **attributes)


def capthist(ids, traps, /, **attributes):
    """Write a session from each capture's trap number, which is negative for a death."""
    traps = np.array(traps)
    cells = np.sign(traps)[:, :, None] * (np.abs(traps)[:, :, None] == [1, 2, 3])
    occasions = range(1, traps.shape[1] + 1)
    return array(cells, ids, occasions, "123", class_=text("capthist"), **attributes)


def sessions(parts, **attributes):
    names, kind = text(*parts), text("capthist", "list")
    return vector(19, [*parts.values()], names=names, class_=kind, **attributes)


def histories_in(histories):
    return dict(histories.to_wide()[["id", "ch"]].values.tolist())


def season_times(histories):
    records = in_seasons(records_of(histories), "season")
    return dict(zip(records.seasons.labels, np.unique(records.times), strict=True))


@pytest.mark.filterwarnings("error")
def test_the_sessions_of_a_capthist_are_seasons(write):
    first = capthist("ab", [[1, 3], [0, 2]], covariates=data_frame(age=vector(13, [0, 2])))
    second = capthist(
        "cba", [[2, 0, 1], [0, 0, -3], [1, 0, 0]], covariates=data_frame(age=vector(13, [1, 4, 2]))
    )
    histories = agecr.read(save(write, sessions({"2005": first, "2007": second})), min_age=0)
    assert histories_in(histories) == {"a": "11100", "b": "01002", "c": "00101"}
    assert histories.occasions == ("2005:1", "2005:2", "2007:1", "2007:2", "2007:3")
    assert season_times(histories) == {2005: 2005, 2007: 2007}
    records = in_seasons(records_of(histories), "season")
    assert records.birth == pytest.approx([2005, 2003, 2006])
    assert records.sampled.all()

    path = save(write, sessions({"may": first, "june": second}, intervals=vector(14, [0.25])))
    assert season_times(agecr.read(path, age=False)) == {"may": 1, "june": 1.25}
    assert histories_in(agecr.read(path, sheet="study$may", age=False)) == {"a": "11", "b": "01"}


def test_a_joined_capthist_with_frequencies_and_unused_traps(write):
    usage = array([[1, 1, 0, 1, 1]] * 3)
    joined = capthist(
        "ab",
        [[1, 0, 0, 2, 0], [0, 1, 0, 1, 0]],
        intervals=vector(14, [0, 2, 0, 0.5]),
        sessionlabels=text("x", "y", "z"),
        covariates=data_frame(freq=vector(13, [3, 4])),
        traps=vector(19, [vector(14, [0, 1, 2])], class_=text("traps", "data.frame"), usage=usage),
    )
    histories = agecr.read(save(write, joined))
    assert histories.n_animals == 7
    assert season_times(histories) == {"x": 1, "y": 3, "z": 3.5}
    assert records_of(histories).sampled.tolist() == [True, True, False, True, True]
    with pytest.raises(DataError, match=r"strata.*sheet='study\$north'"):
        agecr.read(path := save(write, sessions({"north": joined, "south": joined})))
    assert histories_in(agecr.read(path, sheet="study$north")) == {"a": "10010", "b": "01010"}


def test_a_capthist_of_detector_numbers(write):
    old = array([[7, 0, 12], [0, 2, -5]], "ab", "123", class_=text("capthist"))
    assert histories_in(agecr.read(save(write, old))) == {"a": "101", "b": "012"}


CAUGHT = np.array([[[1, 0, 0], [2, 0, 1]], [[0, 0, 0], [0, 0, 0]], [[0, 1, 1], [0, 0, 0]]])


def test_an_array_whose_axes_are_not_named(write):
    path = save(write, array(CAUGHT))
    with pytest.warns(agecr.AgecrWarning, match="3 animals by 2 traps by 3 occasions.*axes="):
        histories = agecr.read(path)
    assert histories_in(histories) == {"1": "101", "3": "011"}
    assert "Left out 1 row of 'study' with no capture." in histories.notices
    merged = agecr.read(path, axes="animal,occasion,trap")
    assert histories_in(merged) == {"1": "11", "3": "10"}
    in_visits = agecr.read(path, axes=["animal", "visit", "season"])
    assert histories_in(in_visits) == {"1": "110001", "3": "001010"}
    assert season_times(in_visits) == {1: 1, 2: 2, 3: 3}
    with pytest.raises(DataError, match="three different words"):
        agecr.read(path, axes=["animal", "trap"])
    with pytest.raises(DataError, match="three-way array"):
        agecr.read(write("ch\n11\n"), axes=["animal", "trap", "occasion"])


@pytest.mark.filterwarnings("error")
def test_an_array_with_named_axes_and_a_short_season(write):
    cells = CAUGHT.astype(float)
    cells[:, 1, 1] = np.nan
    named = array(cells, "abc", "12", [2001, 2002, 2004], axes=["id", "night", "year"])
    histories = agecr.read(save(write, named))
    assert histories_in(histories) == {"a": "11001", "c": "00110"}
    assert season_times(histories) == {2001: 2001, 2002: 2002, 2004: 2004}


@pytest.mark.parametrize("axes", [["", "", ""], ["id", "trap", "year"]])
def test_an_array_with_some_labels(axes, write):
    path = save(write, array(CAUGHT, "abc", None, [2001, 2002, 2004], axes=axes))
    assert agecr.read(path).occasions == (2001, 2002, 2004)


def test_other_objects_that_could_be_the_data_are_named(write):
    active = array([[1, 1, 0], [1, 1, 1]], None, [2015, 2016, 2017])
    path = save(write, vector(19, [array(CAUGHT), active], names=text("caught", "active")))
    with pytest.raises(DataError, match="'caught', 'active'.*sheet="):
        agecr.read(path)
    assert agecr.read(path, sheet="caught").n_animals == 2
    log = data_frame(id=vector(13, [1, 1]), year=vector(13, [2001, 2002]))
    inner = vector(19, [array(CAUGHT)], names=text("y"))
    path = save(write, vector(19, [log, inner], names=text("log", "data")))
    with pytest.warns(agecr.AgecrWarning, match=r"Read 'log', but 'data\$y' could be"):
        assert agecr.read(path).n_animals == 1
    assert histories_in(agecr.read(path, sheet="data$y")) == {"1": "101", "3": "011"}


def test_a_capthist_is_read_once_axes_are_left_out(write):
    path = save(write, capthist("ab", [[1, 3], [0, 2]]))
    with pytest.raises(DataError, match="Leave out axes="):
        agecr.read(path, axes="animal,trap,occasion")
    assert histories_in(agecr.read(path)) == {"a": "11", "b": "01"}


def test_an_array_of_other_numbers_is_refused_and_another_can_be_chosen(write):
    path = save(write, vector(19, [array(CAUGHT), array(-CAUGHT)], names=text("caught", "cold")))
    with pytest.raises(DataError, match="more than counts of captures. Choose another with sheet="):
        agecr.read(path, sheet="cold")
    assert histories_in(agecr.read(path, sheet="caught")) == {"1": "101", "3": "011"}


def test_missing_cells_of_an_array_are_doubted_and_a_table_can_say_why(write):
    cells = np.array([[[1, 1, np.nan]], [[0, 1, 1]], [[1, 0, 1]]])
    with pytest.warns(agecr.AgecrWarning, match="NA was read as a miss.*a table, with lost="):
        histories = agecr.read(save(write, array(cells)), axes="animal,trap,occasion")
    table = histories.to_wide().assign(removed=[True, False, False])
    again = agecr.Histories.from_wide(table, lost="removed")
    assert histories_in(again) == {"1": "120", "2": "011", "3": "101"}


def with_traps(write, **of_traps):
    """Three animals on three occasions, of which the last animal is seen only on the third."""
    traps = vector(
        19,
        [vector(13, [0])] * 2,
        names=text("x", "y"),
        row_names=vector(13, [1]),
        class_=text("traps", "data.frame"),
        **of_traps,
    )
    cells = [1, 0, 0, 1, 1, 0, 1, 1, 1]
    return save(
        write, vector(13, cells, dim=vector(13, [3, 3, 1]), class_=text("capthist"), traps=traps)
    )


@pytest.mark.parametrize(
    "of_traps",
    [{"markocc": vector(13, [1, 1, 0])}, {"detector": text("proximity", "proximity", "telemetry")}],
)
def test_sightings_and_telemetry_are_no_captures(write, of_traps):
    histories = agecr.read(with_traps(write, **of_traps))
    assert histories.to_wide()["ch"].tolist() == ["110", "010"]
    assert records_of(histories).sampled.tolist() == [True, True, False]
    assert "Left out occasion 3" in " ".join(histories.notices)


def test_telemetry_alone_is_refused(write):
    with pytest.raises(DataError, match="only sighting or telemetry"):
        agecr.read(with_traps(write, detector=text("telemetry")))
