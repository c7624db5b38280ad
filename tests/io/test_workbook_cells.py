"""Error cells, formulas, and the choice among sheets."""

import zipfile

import openpyxl
import pytest

import agecr
from agecr import DataError

ROWS = [["id", "ch", "age", "lost"], ["a", "11", 2, 0], ["b", "01", 3, 1], ["c", "11", 1, 0]]


def saved(path, sheets, **cells):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for address, value in cells.items():
            sheet[address] = value
    book.save(path / "study.xlsx")
    return path / "study.xlsx"


def test_an_error_is_refused_as_in_a_csv_file(tmp_path):
    with pytest.raises(DataError, match=r"needs yes or no: row 4 .*#REF!") as refusal:
        agecr.read(saved(tmp_path, {"a": ROWS}, D4="#REF!"))
    assert "mean yes" not in str(refusal.value)


def test_an_error_among_numbers_is_missing_and_named(tmp_path):
    with pytest.warns(agecr.AgecrWarning, match=r"C3 \(#DIV/0!\)"):
        assert "1 unaged" in str(agecr.read(saved(tmp_path, {"a": ROWS}, C3="#DIV/0!")))


def test_a_formula_needs_its_value(tmp_path):
    path = saved(tmp_path, {"a": ROWS}, C3="=1+2")
    with pytest.raises(DataError, match="formulas with no stored value, in C3"):
        agecr.read(path)
    computed = tmp_path / "computed.xlsx"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(computed, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for empty in (b"<v></v>", b"<v />", b"<v/>"):
                content = content.replace(empty, b"<v>3</v>")
            new.writestr(name, content)
    assert agecr.read(computed).to_wide()["age"].tolist() == [2, 3, 1]


def test_an_error_in_an_ods_file(tmp_path):
    def cell(text):
        kind = ' office:string-value="" calcext:value-type="error"' if text[0] == "#" else ""
        return (
            f'<table:table-cell office:value-type="string"{kind}><text:p>{text}</text:p>'
            "</table:table-cell>"
        )

    rows = [["ch", "lost"], ["11", "0"], ["01", "#REF!"]]
    body = "".join(f"<table:table-row>{''.join(map(cell, x))}</table:table-row>" for x in rows)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    with pytest.raises(DataError, match=r"needs yes or no: row 3 .*#REF!"):
        agecr.read(tmp_path / "a.ods")


def test_sheets_that_could_be_the_data_can_be_read_as_one_log(tmp_path):
    sheets = {f"in {year}": [["id", "year"], ["a", year], [year, year]] for year in (2001, 2002)}
    with pytest.raises(DataError, match="list several to read as one log"):
        agecr.read(path := saved(tmp_path, sheets))
    with pytest.raises(DataError, match="name each sheet once"):
        agecr.read(path, sheet=["in 2001", "in 2001"])
    assert agecr.read(path, sheet=list(sheets)).to_wide()["ch"].tolist() == ["11", "10", "01"]


def test_every_sheet_is_offered(tmp_path):
    tags = [["id", "band", "kind"], ["a", 1, "x"]]
    seen = [["who", "when"], ["a", 2001], ["a", 2002]]
    path = saved(tmp_path, {"sightings": seen, "rings": tags, "collars": tags})
    with pytest.raises(DataError, match="'rings', 'collars', 'sightings'"):
        agecr.read(path)
    assert agecr.read(path, sheet="sightings", id="who", occasion="when").n_animals == 1
