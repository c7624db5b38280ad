"""What each command does."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

import agecr
from agecr.assessment.assess import answer_of
from agecr.assessment.seasons import with_visits_apart
from agecr.cli.reading_flags import read_histories, read_keywords, roles_summary
from agecr.cli.spelling import as_command, for_the_shell
from agecr.display import Summary
from agecr.errors import DataError, ModelError, warn
from agecr.estimates.model import Model, contract_of
from agecr.histories.data import description_of
from agecr.io.tables import load

_NOT_OF_N = "The coefficients have profile-likelihood intervals, and N has its usual one."


class Result(NamedTuple):
    """A command's result: for people, for programs, as a picture, and its doubts."""

    summary: Summary
    table: pd.DataFrame
    draw: Callable[..., Any] | None
    notices: Sequence[str]


def _given(args: Namespace, names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names.split()}


def _demo(args: Namespace) -> Result:
    model = agecr.fit("captured ~ temp + age", agecr.datasets.load_bears())
    summary = replace(model.summary(), title="A simulated study of about 600 bears")
    return Result(summary, model.abundance(), model.plot, contract_of(model).failures())


def _summary(args: Namespace) -> Result:
    histories = read_histories(args)
    table = histories.summary()
    summary = description_of(histories)
    summary = replace(summary, tables={"Counts": table, **summary.tables})
    if args.columns:
        summary = roles_summary(histories)
    return Result(summary, table, histories.plot, histories.notices)


def _assess(args: Namespace) -> Result:
    histories = read_histories(args)
    if args.primary is None:
        histories = with_visits_apart(histories)
    keywords = _given(args, "capture survival primary c_hat level progress")
    carcasses = False if args.use_carcasses == "none" else args.use_carcasses
    result = agecr.assess(histories, **keywords, carcasses=carcasses)
    table, summary = result.abundance(residents=args.residents, by=args.by), result.summary()
    facts = dict(summary.facts)
    facts |= {"Design": for_the_shell(facts["Design"]), "To refit": as_command(facts["To refit"])}
    summary = replace(summary, facts=facts)
    if args.residents and result.design != "closed":
        sizes, *others = summary.tables.items()
        summary = replace(summary, tables=dict([sizes, ("Residents", table), *others]))
    draw = partial(result.plot, residents=args.residents)
    if args.by:
        summary = _showing(summary, f"By {', '.join(args.by)}", table)
        draw = partial(agecr.plot_abundance, table)
    # A table of numbers does not say how the study was taken.
    notices = [*histories.notices, summary.facts["Design"], *summary.notes]
    found = Result(summary, table, draw, notices)
    return _in_seasons(found) if answer_of(result).design.primary is not None else found


def _fit(args: Namespace) -> Result:
    histories = read_histories(args)
    keywords = _given(args, "bias_reduction c_hat immigration")
    model = agecr.fit(args.formula, histories, **keywords, carcasses=args.use_carcasses)
    table = model.abundance(variance=args.variance, level=args.level, by=args.by)
    summary = model.summary(level=args.level)
    if args.by or args.variance != "full":
        summary = _showing(summary, f"Population size, {args.variance} variance", table)
    notices = [*histories.notices, *contract_of(model).failures()]
    result = Result(summary, table, partial(agecr.plot_abundance, table), notices)
    return _profiled(result, model, args)


def _compare(args: Namespace) -> Result:
    histories = read_histories(args)
    ranking = agecr.compare(args.formula, histories, **_given(args, "criterion c_hat immigration"))
    average = ranking.average(level=args.level)
    return Result(
        ranking.summary(level=args.level),
        average if args.average else ranking.table,
        partial(agecr.plot_abundance, average),
        [*histories.notices, *ranking.summary().notes],
    )


def _showing(summary: Summary, title: str, table: pd.DataFrame) -> Summary:
    """Put another table in place of a summary's own whose title begins with the same word."""
    word = title.split()[0]
    kept = {name: each for name, each in summary.tables.items() if not name.startswith(word)}
    return replace(summary, tables=kept | {title: table})


def _of_model(histories: agecr.Histories, summary: Summary, table: pd.DataFrame) -> Result:
    notices = [*histories.notices, *summary.notes]
    return Result(summary, table, partial(agecr.plot_abundance, table), notices)


def _profiled(result: Result, model: Model, args: Namespace, note: str = _NOT_OF_N) -> Result:
    """Give the coefficients their profile-likelihood intervals, if these were asked for."""
    if not args.profile:
        return result
    limits, summary = model.conf_int(level=args.level, method="profile"), result.summary
    coefficients = summary.tables["Coefficients"].assign(lower=limits[0], upper=limits[1])
    tables = {**summary.tables, "Coefficients": coefficients}
    summary = replace(summary, tables=tables, notes=[*summary.notes, note])
    return result._replace(summary=summary, notices=[*result.notices, note])


def _question_bare_ones(args: Namespace, *names: str) -> None:
    for name in names:
        if getattr(args, name) == "1":
            warn(f'--{name} 1 is the formula "~ 1", a constant to estimate. To fix it, write 1.0.')


def _open_population(args: Namespace) -> Result:
    histories = read_histories(args)
    _question_bare_ones(args, "survival", "capture", "recruitment", "recovery")
    keywords = "survival capture recruitment immigration heterogeneity c_hat level survival_link"
    keywords += " transients growth primary away progress age_structure priors recovery harvest"
    keywords += " movement settlement impossible"
    renamed = {"top_age": args.pool_ages_from, "carcasses": args.use_carcasses}
    model = agecr.open_population(
        histories, **_given(args, keywords), **renamed, pairs=_pairs(args)
    )
    table, summary = model.abundance(by=args.by, residents=args.residents), model.summary()
    if args.by:
        summary = _showing(summary, "Residents" if args.residents else "Population size", table)
    result = _profiled(_of_model(histories, summary, table), model, args)
    if not args.by:
        result = result._replace(draw=partial(model.plot, residents=args.residents))
    return result if args.primary is None else _in_seasons(result)


def _in_seasons(result: Result) -> Result:
    """Drop the reader's advice to use --primary, which has been taken."""
    notices = [each for each in result.notices if not each.startswith("The occasions are visits")]
    return result._replace(notices=notices)


def _cjs(args: Namespace) -> Result:
    histories = read_histories(args)
    _question_bare_ones(args, "recovery", "fidelity")
    keywords = "survival capture survival_link c_hat level movement impossible recovery fidelity"
    model = agecr.cjs(histories, **_given(args, keywords), pairs=_pairs(args))
    if args.movement is None and args.recovery is None:
        return _profiled(_of_model(histories, model.summary(), model.abundance()), model, args)
    # These models give no N, so their table is that of movement, or else of survival.
    if args.movement is None and args.plot:
        raise ModelError("A model with recovery= has no N to plot. Use open_population() for N.")
    table = model.survival() if args.movement is None else model.movement()
    result = _of_model(histories, model.summary(), table)._replace(draw=model.plot_movement)
    return _profiled(result, model, args, "The coefficients have profile-likelihood intervals.")


def _pairs(args: Namespace) -> pd.DataFrame | None:
    """Load the table of ``--pairs``, with numbers in each covariate that holds only numbers."""
    if args.pairs is None:
        return None
    loaded = load(args.pairs, lambda cells: {"site", "to"} <= set(cells), None, None)
    if not isinstance(loaded, list) or not {"site", "to"} <= set(loaded[0].frame):
        raise DataError(f"{args.pairs.name} needs columns named 'site' and 'to'. Add them.")
    table = loaded[0].frame
    for name in set(table) - {"site", "to"}:
        with suppress(ValueError):
            table[name] = pd.to_numeric(table[name])
    return table


def _closed(args: Namespace) -> Result:
    histories = read_histories(args)
    model = agecr.closed(
        args.formula, histories, **_given(args, "likelihood heterogeneity c_hat level")
    )
    of_n = args.profile and args.likelihood == "full"
    table = pd.DataFrame([asdict(model.abundance(method="profile" if of_n else "wald"))])
    summary = _showing(model.summary(), "Population size", table.set_axis(["all"]))
    note = f"{_NOT_OF_N} To profile N, add --likelihood full."
    if of_n:
        note = "N and the coefficients have profile-likelihood intervals."
    return _profiled(_of_model(histories, summary, table), model, args, note)


def _jolly_seber(args: Namespace) -> Result:
    histories = read_histories(args)
    table = agecr.jolly_seber(histories, **_given(args, "bias_correction model level"))
    correction = ", bias-corrected" * args.bias_correction
    facts = {"Model": args.model + correction, "Intervals": f"{100 * args.level:g}%"}
    return _of_model(histories, Summary("Jolly-Seber estimates", facts, {"": table}), table)


def write_report(args: Namespace) -> None:
    reading = read_keywords(args)
    options = _given(args, "output title immigration c_hat level survival progress causes")
    agecr.report(reading.pop("path"), args.formula, **options, **reading)
    print(f"Wrote {args.output}")


COMMANDS = {
    "demo": _demo,
    "summary": _summary,
    "assess": _assess,
    "fit": _fit,
    "compare": _compare,
    "open-population": _open_population,
    "cjs": _cjs,
    "closed": _closed,
    "jolly-seber": _jolly_seber,
}
