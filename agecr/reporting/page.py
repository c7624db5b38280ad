"""`report`, and the page that it gives."""

from __future__ import annotations

import os
import platform
from collections.abc import Mapping, Sequence
from html import escape
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from agecr.assessment.seasons import with_visits_apart
from agecr.errors import DataError, ModelError, warn
from agecr.estimates.intervals import z_value
from agecr.estimates.model import checked_c_hat
from agecr.histories.data import Histories, description_of, origin_of
from agecr.histories.read import histories_of, read
from agecr.io.files import same_file, write_whole
from agecr.progress import steps
from agecr.reporting import methods
from agecr.reporting.analysis import Analysis
from agecr.reporting.sections import Section, Writer
from agecr.version import VERSION


def report(
    histories: Any,
    formula: str | Sequence[str] | None = None,
    *,
    output: str | os.PathLike[str] | None = None,
    title: str | None = None,
    immigration: Any = None,
    c_hat: float | pd.DataFrame = 1.0,
    context: Mapping[str, Any] | None = None,
    level: float = 0.95,
    primary: Sequence[Any] | Mapping[Any, Any] | str | None = None,
    survival: str | Sequence[str] | None = None,
    progress: bool = True,
    causes: bool = True,
    **reading: Any,
) -> Report:
    """Make one self-contained HTML page to send to a manager or a reviewer.

    It leads with the N of :func:`assess`, its trend and the doubts about them. Folded below are the
    sources of bias, tests 3.SR and 2.CT, the paper's regression, how the data were understood, a
    methods paragraph and the code that reproduces it. A part that cannot be computed says why, and
    the rest still appears.

    Parameters
    ----------
    histories : Histories, DataFrame, path or list of paths
        With a path, the page's code includes the call that reads it.
    formula : str or list of str, optional
        Formulas for capture, in place of the one that :func:`assess` would use. The best of
        them is the regression that is shown.
    output : path, optional
        Where to save the page.
    title : str, optional
    immigration : str, float or list, optional
        For the regression that is shown, as in :func:`compare`.
    c_hat, context
        As for :func:`assess`.
    level : float, default 0.95
    primary, survival
        As for :func:`assess`. With a path, `primary` goes to :func:`read` too.
    progress : bool, default True
        Show a bar if the run is long.
    causes : bool, default True
        False makes a quick page, whose N is that of the regression. A closed study is assessed all
        the same.
    **reading
        Keywords for :func:`read`, if `histories` is a path.

    Examples
    --------
    >>> import agecr
    >>> page = agecr.report(agecr.datasets.load_bears(), "~ temp + age", causes=False)
    >>> "In 2021 there were about" in page.html
    True
    """
    if isinstance(formula, Histories | pd.DataFrame | os.PathLike):
        raise ModelError("report() takes the data first, and then the formula.")
    z_value(level)
    from_file = isinstance(histories, str | os.PathLike | list | tuple)
    if reading and not from_file:
        raise DataError(f"{next(iter(reading))}= is not a keyword of report(), except with a path.")
    if survival is not None and not causes:
        raise ModelError(
            "survival= is for the models of the causes, which causes=False leaves out."
        )
    if from_file and primary is not None:
        reading["primary"] = primary
    formulas = None if formula is None else [formula] if isinstance(formula, str) else list(formula)
    c_hat = checked_c_hat(c_hat)
    given = {"immigration": immigration, "c_hat": None if c_hat == 1 else c_hat, "context": context}
    given |= {"primary": primary, "survival": survival}
    options = {name: value for name, value in given.items() if value is not None}

    with steps(3, show=progress) as begin:
        begin("Reading the data")
        data = read(histories, **reading) if from_file else histories_of(histories, primary)
        if causes and primary is None:
            data = with_visits_apart(data)
        begin("Weighing the sources of bias" if causes else "Finding the design")
        analysis = Analysis(data, formulas, options, level, causes)
        begin("Fitting the regression, and drawing the page")
        writer = Writer(analysis)
        code = methods.code(histories if from_file else None, reading, analysis, causes)
        html = _rendered(title, data, writer.sections(code, _versions()))
    for reason in writer.missing:
        warn(reason)
    result = Report(html, origin_of(data).paths)
    if output is not None:
        result.save(output)
    return result


def _rendered(title: str | None, data: Histories, sections: list[Section]) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("agecr.reporting", ".")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    description = description_of(data)
    return templates.get_template("page.html").render(
        title=title or "Population size from captures and ages",
        source=description.facts["Source"],
        size=description.title.removeprefix("Histories: "),
        sections=sections,
    )


class Report:
    """The result of :func:`report`. A notebook shows the page."""

    def __init__(self, html: str, sources: Sequence[Path]) -> None:
        self._html, self._sources = html, sources

    @property
    def html(self) -> str:
        """The whole page."""
        return self._html

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page, whole or not at all, and never over the data."""
        path = Path(path).expanduser()
        if any(same_file(path, source) for source in self._sources):
            raise DataError(f"{path} is a file that the data came from. Choose another name.")
        write_whole(path, self._html.encode())

    def __repr__(self) -> str:
        return f"<Report: {len(self._html) / 1000:,.0f} kB of HTML; save() writes it>"

    def _repr_html_(self) -> str:
        look = "width:100%;height:40em;border:1px solid #ccc"
        return f'<iframe sandbox style="{look}" srcdoc="{escape(self._html)}"></iframe>'


def _versions() -> dict[str, str]:
    libraries = {
        name: metadata.version(name) for name in ("numpy", "pandas", "scipy", "statsmodels")
    }
    return {"agecr": VERSION, "Python": platform.python_version(), **libraries}
