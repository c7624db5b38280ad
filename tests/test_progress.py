import sys

import pytest

from agecr import progress


@pytest.mark.parametrize("where", ["a log", "a terminal", "a notebook"])
def test_bars_are_shown_only_where_someone_is_watching(where, monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: where == "a terminal")
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if where == "a notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", object())
    assert list(progress.tracked(range(3), 3, "Counting", show=True)) == [0, 1, 2]
    with progress.steps(1, show=True) as begin:
        begin("Stepping")
    shown = capsys.readouterr().err
    assert ("Counting" in shown, "Stepping" in shown) == (where != "a log",) * 2
