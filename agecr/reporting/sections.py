"""The sections of a report, as text, tables and figures."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from agecr.assessment import wording as assessed
from agecr.assessment.assess import Assessment
from agecr.assessment.design import ONE_SEASON, years_spanned
from agecr.assessment.encompassing import SOURCES
from agecr.display import Summary
from agecr.errors import AgecrError, counted, held_warnings, listing
from agecr.estimates.intervals import in_whole_animals
from agecr.estimates.model import contract_of
from agecr.formula.parse import parse
from agecr.histories.data import description_of, origin_of
from agecr.plots.abundance import plot_abundance
from agecr.plots.movement import plot_movement
from agecr.plots.style import as_picture
from agecr.records.kills import doubt_of_kills_as_losses
from agecr.reporting import methods, wording
from agecr.reporting.analysis import Analysis

_KEY = "n is the number caught, N the estimate and se its standard error."
_MODELS = (
    "Any rate for which no formula was given varies by year, by age and by the covariates. Each "
    "model is named by what it adds to that. Previous is immediate trap dependence, behavior is a "
    "permanent response to capture, away is temporary emigration, and selective_kill is a kill "
    "that differs between marked and unmarked animals. A jump is a sudden change in the last year."
)
_COUNTS = (
    "n were caught: m with a mark and u without. R were released, and r of them caught again. z "
    "were missed, but caught before and after."
)
_DOUBTFUL = "There are reasons to doubt this. Read on before you use it."
_PROVISIONAL = (
    "There are reasons to doubt this: the model behind it fails a check, so the true N may well "
    "lie outside the interval. Read on before you use it."
)
_NO_FAILURE = (
    "No check of the assumptions failed. The checks can miss a problem, above all in a small study."
)


class Item(NamedTuple):
    """Something on the page. `kind` tells the template how to show it; only a table is HTML."""

    kind: str
    content: Any
    caption: str = ""


class Section(NamedTuple):
    title: str
    items: list[Item]
    folded: bool = True


def _table(table: pd.DataFrame) -> Item:
    if table.index.nlevels == 1:  # The index is named in the one row of headings.
        table = table.rename_axis(index=None, columns=table.index.name)
    return Item("table", Summary("", {}, {"": table})._repr_html_())


def _figure(draw: Callable[..., Any], caption: str, height: float = 3.0) -> Item:
    return Item("figure", base64.b64encode(as_picture(draw, "png", 170, height)).decode(), caption)


def _checks(table: pd.DataFrame) -> Item:
    def result(row: pd.Series) -> str:
        return "Failed" if row["failed"] else "Not run" if pd.isna(row["statistic"]) else "Passed"

    rows = [
        (name, result(row), "" if pd.isna(row["p_value"]) else f"{row['p_value']:.2g}", row["note"])
        for name, row in table.iterrows()
    ]
    return Item("rows", [("Check", "Result", "p", "Meaning"), *rows])


def _ranking(table: pd.DataFrame) -> Item:
    rows = [("Weight", "Delta", "Parameters", "Model")]
    for row in table.itertuples():
        figures = (f"{row.weight:.1%}", f"{row.delta:.1f}", f"{row.k:.0f}")
        name = ". ".join(filter(None, [row.model, row.note]))
        rows.append((*(figures if pd.notna(row.k) else ("Left out", "", "")), name))
    return Item("rows", rows)


def _readings(assessment: Assessment) -> Item:
    assert assessment.comparison is not None
    rows, readings = [("Weight", "Last N", "Model")], assessment.readings
    for name, (weight, size, lower, upper) in readings.iterrows():
        last = f"{size:,.0f} ({lower:,.0f} to {upper:,.0f})" if pd.notna(size) else ""
        rows.append((f"{weight:.1%}", last, name))
    for row in assessment.comparison.table.itertuples():
        if row.model not in readings.index:
            rows.append(
                ("Left out", "", f"{row.model}. {row.note.removeprefix('Left out: ').capitalize()}")
            )
    return Item("rows", rows)


class Writer:
    """Turns an analysis into sections. `missing` lists the parts that could not be computed."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._level = analysis, analysis.level
        self._closed = analysis.design.name == "closed" and analysis.assessment is not None
        self.missing: list[str] = []

    def sections(self, code: str, versions: dict[str, str]) -> list[Section]:
        attempt, analysis = self._attempt, self._analysis
        estimate = attempt("N", self._estimate)
        has_sizes = not analysis.thin and estimate[0].kind != "missing"
        sections = [Section("Population size", self._misgivings() + estimate, folded=False)]
        if has_sizes:
            by = {"closed": "in full", "open": "by occasion", "seasons": "by season"}
            sections += [
                Section("How far to trust it", attempt("The checks", self._trust), folded=False),
                Section(f"N {by[analysis.design.name]}", attempt("N", self._sizes)),
            ]
        if has_sizes and analysis.by_site is not None:
            sections.append(Section("N by site, and movement", attempt("N by site", self._sites)))
        if has_sizes and analysis.harvest is not None:
            sections.append(Section("The harvest", attempt("The harvest", self._harvest)))
        if analysis.assessment is not None:
            sections.append(Section("Sources of bias, and the models", list(self._causes())))
        made_with = listing((f"{name} {version}" for name, version in versions.items()), most=9)
        reproduction = [Item("code", code), Item("aside", f"Made with {made_with}.")]
        return [
            *sections,
            Section("Tests 3.SR and 2.CT", attempt("The tests", self._tests)),
            Section("The paper's regression", attempt("The regression", self._regression)),
            Section("How the data were understood", attempt("The chart", self._data)),
            *([Section("Methods", list(self._methods()))] if has_sizes else []),
            Section("To reproduce this", reproduction),
        ]

    def _attempt(self, what: str, part: Callable[[], Iterable[Item]]) -> list[Item]:
        items: list[Item] = []
        with held_warnings() as doubts:
            try:
                items.extend(part())
            except AgecrError as error:
                thin = str(error) == self._analysis.thin
                self.missing.append(f"{what} could not be computed. " * (not thin) + str(error))
                items.append(Item("thin" if thin else "missing", self.missing[-1]))
        items += [Item("text", doubt) for doubt in dict.fromkeys(doubts)]
        return [item for item in items if len(item.content)]

    def _misgivings(self) -> list[Item]:
        """Give the doubts about how the data were read, or grouped into seasons."""
        analysis = self._analysis
        first = [] if analysis.answer is None else assessed.named_first(analysis.answer)
        kills = filter(None, [doubt_of_kills_as_losses(analysis.records)])
        doubts = [*first, *kills, *origin_of(analysis.histories).doubts, *analysis.warnings]
        doubts = list(dict.fromkeys(doubts))
        lead = "Check first that the data were read as you meant:"
        return [Item("doubts", doubts, lead)] * bool(doubts)

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Give the tables of N. That of a closed study has one row."""
        analysis = self._analysis
        if not self._closed:
            return analysis.sizes
        assert analysis.answer is not None
        caught = analysis.answer.records.count.sum()
        return {"animals": analysis.sizes["animals"][:1].assign(n=int(caught)).set_axis(["all"])}

    def _estimate(self) -> Iterator[Item]:
        analysis, tables = self._analysis, self._tables()
        sentences = wording.headline(analysis)
        if not sentences:
            self.missing.append(wording.why_thin(tables["animals"], analysis.records))
            yield Item("thin", self.missing[-1])
            return
        yield from (Item("headline", each) for each in sentences)
        if analysis.by_site is not None:
            yield Item("text", wording.by_site(analysis.by_site, analysis))
        if analysis.harvest is not None:
            yield Item("text", wording.harvest(analysis.harvest, analysis))
        yield from self._superpopulation()
        if self._closed:
            caught = counted(tables["animals"]["n"].iloc[0], "animal")
            yield Item("text", f"The catch was {caught}.")
        if analysis.design.name == "closed":
            yield Item("text", f"{analysis.design.reason} A closed study has no trend.")
        else:
            *_, who = tables
            trend = wording.trend(analysis.growth(), tables[who], analysis.records, who)
            later = wording.passed_over(tables["animals"], analysis.records)
            if not later and wording.passed_over(tables[who], analysis.records):
                later = "The residents' last count is too uncertain to lead with."
            yield Item("text", f"{later} {trend}".strip())
        yield Item("caution", self._caution())
        if not self._closed:
            named = {"All animals": tables["animals"], "Residents": tables.get("residents")}
            draw = partial(plot_abundance, named if len(tables) > 1 else tables["animals"])
            yield _figure(draw, f"N with {100 * self._level:g}% intervals.", 2.4)

    def _superpopulation(self) -> Iterator[Item]:
        """Give the number ever present in a short study, or in one whose length is not known."""
        analysis = self._analysis
        years = years_spanned(analysis.records)
        if analysis.assessment is None or analysis.design.name != "open" or years >= ONE_SEASON:
            return
        whole = analysis.assessment.superpopulation()
        if sentence := wording.superpopulation(whole, analysis.sizes["animals"], self._level):
            yield Item("headline" if years < ONE_SEASON else "text", sentence)
        elif years < ONE_SEASON:
            yield Item("text", "The data cannot say how many animals were present in all.")

    def _caution(self) -> str:
        analysis = self._analysis
        doubtful = not all(wording.explanations(analysis).values())
        if analysis.assessment is not None:
            doubtful |= bool(self._doubts_of_the_assessment())
            return _DOUBTFUL * doubtful
        return _PROVISIONAL * bool(doubtful or analysis.best.check()["failed"].any())

    def _doubts_of_the_assessment(self) -> list[str]:
        """Give all but that of the models left out, which are named in their own table."""
        assessment = self._analysis.assessment
        doubts = [] if assessment is None else assessment.doubts
        return [each for each in doubts if not each.startswith("Left out")]

    def _trust(self) -> Iterator[Item]:
        analysis, answer = self._analysis, self._analysis.answer
        doubts = self._doubts_of_the_assessment()
        said = [doubt for item in self._misgivings() for doubt in item.content]
        found = [each for each in doubts if each not in said]
        failed = bool(doubts) or analysis.tests["failed"].any()
        if analysis.has_regression:
            failed |= analysis.best.check()["failed"].any()
        unasked = analysis.design.primary is not None and not analysis.options("primary")
        if unasked or analysis.design.merged:
            found.insert(0, analysis.design.reason)
        if answer is None:
            found.append(
                f"The sources of bias were not weighed. {analysis.unweighed} N is that of the "
                "paper's regression (Manly et al. 2003), which does not allow for animals that "
                "pass through, are unequally easy to catch, or react to capture."
            )
            found += wording.failed_checks(analysis.best.check())
            found += wording.ignored_by_the_regression(analysis.records)
        else:
            found.append(assessed.allowed_for(answer))
            found += [*assessed.on_the_sites(answer), *assessed.on_the_carcasses(answer)]
            found += assessed.on_the_covariates(answer)
        found += wording.failed_tests(analysis)
        if answer is not None:
            with suppress(AgecrError):  # The regression's own section gives the reason.
                found.append(wording.beside_the_regression(analysis))
        found.append(wording.rough(self._tables()["animals"], analysis.records))
        if not failed and analysis.tests["p_value"].notna().any():
            found.append(_NO_FAILURE)
        if answer is not None:
            weights = answer.source_weights[answer.model.sources]
            if unweighed := [SOURCES[name] for name in weights.index[weights.isna()]]:
                found.append(
                    f"No usable model has {listing(unweighed)}, so N does not allow for it."
                )
            if lost := sum(each.model is None for each in answer.weighing.fitted.values()):
                found.append(
                    f"{counted(lost, 'model')} failed, or would have been too slow. The table of "
                    "models, below, says which."
                )
            counts = assessed.what_n_counts(answer)
            found.append(f"{counts} {assessed.not_ruled_out(answer)}")
        yield Item("list", list(filter(None, found)))

    def _sizes(self) -> Iterator[Item]:
        tables = self._tables()
        for who, table in tables.items():
            if len(tables) > 1:
                yield Item("subtitle", "All animals" if who == "animals" else "Residents")
            yield _table(in_whole_animals(table))
        yield Item("aside", _KEY)

    def _sites(self) -> Iterator[Item]:
        table, assessment = self._analysis.by_site, self._analysis.assessment
        assert table is not None and assessment is not None
        yield _figure(
            partial(plot_abundance, table), f"N by site with {100 * self._level:g}% intervals."
        )
        caption = "The chance that an animal which survives an interval is next at each site."
        yield _figure(partial(plot_movement, assessment.movement()), caption)
        yield _table(in_whole_animals(table))

    def _harvest(self) -> Iterator[Item]:
        table = self._analysis.harvest
        assert table is not None
        rows = [("Interval after", "Carcasses", "Rate", "Limits", "Note")]
        for label, (carcasses, rate, _, lower, upper, note) in table.iterrows():
            figures = (f"{rate:.1%}", f"{lower:.1%} to {upper:.1%}") if pd.notna(rate) else ("", "")
            rows.append((str(label), f"{carcasses:,}", *figures, note))
        yield Item("rows", rows)
        yield Item(
            "aside", "The rate is the proportion of those alive that was killed and reported."
        )

    def _causes(self) -> Iterator[Item]:
        analysis, rows = self._analysis, [("Source", "Weight", "Size", "What the size is")]
        assert analysis.assessment is not None and analysis.assessment.comparison is not None
        for name, (weight, size, lower, upper, note) in analysis.causes.iterrows():
            span = f" ({lower:z.2f} to {upper:z.2f})" * pd.notna(lower + upper)
            figures = [f"{weight:.0%}", f"{size:z.2f}{span}"] if pd.notna(weight) else ["", ""]
            rows.append((SOURCES[name].capitalize(), figures[0], figures[1], note))
        yield Item("text", f"Design: {analysis.design.name}. {analysis.design.reason}")
        yield Item("rows", rows)
        yield Item(
            "aside",
            "A source's weight is the proportion of the evidence that goes to the models that "
            "have it. Its size is from the best of them.",
        )
        yield Item("subtitle", "The models that were tried")
        yield _readings(analysis.assessment)
        yield Item("aside", _MODELS)

    def _tests(self) -> Iterator[Item]:
        table = self._analysis.tests.loc[list(wording.TESTS)]
        merged = ", with each season's visits merged" * (self._analysis.design.name == "seasons")
        of_age = ", on the captures that N counts" * bool(self._analysis.records.left_out.any())
        yield Item(
            "text",
            f"These test the plain Jolly-Seber model{of_age}{merged}. A test fails at "
            "p below 0.05, where the answer to its question is no.",
        )
        notes = [f"{wording.TESTS[name]} {note}" for name, note in table["note"].items()]
        yield _checks(table.assign(note=notes, statistic=table["statistic"].where(table["df"] > 0)))

    def _regression(self) -> Iterator[Item]:
        analysis, level = self._analysis, self._level
        model, records, sizes = analysis.best, analysis.records, analysis.regression_sizes
        how = {
            "closed": " It takes each visit for an occasion of an open study.",
            "open": "",
            "seasons": " Each season's visits are merged.",
        }[analysis.design.name]
        name = contract_of(model).name
        yield Item(
            "text",
            "The method of Manly et al. (2003) models capture on the occasions when an animal was "
            f"known to be alive, here as {name}.{how} {wording.gain(analysis)}",
        )
        if analysis.assessment is not None:
            both = {"This report's N": analysis.sizes["animals"], "The paper's regression": sizes}
            yield _figure(partial(plot_abundance, both), f"N with {100 * level:g}% intervals.")
            yield _table(in_whole_animals(sizes))
        yield Item("subtitle", "Its checks")
        yield _checks(model.check())
        if len(analysis.ranking.table) > 1:
            yield Item("subtitle", "The regressions that were tried")
            yield _ranking(analysis.ranking.table)
        yield Item("subtitle", "Coefficients, on the logit scale")
        yield _table(model.summary(level=level).tables["Coefficients"])
        caption = "Capture observed against capture fitted."
        yield _figure(partial(model.plot_residuals, level=level), caption)
        exact = ["age"] * (not pd.isna(records.exact_birth).any())
        by_time = ["time"] * ("time" not in records.clashes)
        for name in list(dict.fromkeys([*parse(model.formula).names, *by_time, *exact]))[:4]:
            if name in ("time", "trend", "age", *records.covariate_names):
                draw = partial(model.plot_capture, name, level=level)
                yield _figure(draw, f"Capture probability by {name}.")

    def _data(self) -> Iterator[Item]:
        histories = self._analysis.histories
        yield Item("table", description_of(histories)._repr_html_())
        yield _table(histories.summary())
        yield Item("aside", _COUNTS)
        yield _figure(partial(histories.plot, max_animals=40), "Captures, and what they prove.", 4)

    def _methods(self) -> Iterator[Item]:
        paragraphs = methods.paragraphs(self._analysis)
        yield from (Item("text", each) for each in paragraphs)
        yield Item("references", methods.references(" ".join(paragraphs)))
