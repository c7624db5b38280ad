"""The code in the README and the manual runs, and prints what they say it does."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest

from agecr.cli import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```py" in page.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, names)
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
        elif language == "text":
            assert capsys.readouterr().out.split() == code.split()
        elif language == "sh" and code.startswith("agecr"):
            assert {main(shlex.split(line)[1:]) for line in code.splitlines()} == {0}
        elif language == "sh" and code.startswith("python docs/"):
            runpy.run_path(str(ROOT / code.split()[1]), run_name="__main__")


def test_each_measured_table_has_one_place():
    """A benchmark finds its table by name, and fails only after its run if it cannot."""
    scripts, pages = (
        "".join(each.read_text(encoding="utf-8") for each in ROOT.glob(pattern))
        for pattern in ("benchmarks/*.py", "docs/*.md")
    )
    published = sorted(re.findall(r'publish\(\s*"(\w+)"', scripts))
    assert sorted(re.findall(r"<!-- (\w+) -->", pages)) == published
    assert sorted(re.findall(r"<!-- /(\w+) -->", pages)) == published
