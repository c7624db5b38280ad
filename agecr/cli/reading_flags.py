"""The flags that say how to read a file."""

from __future__ import annotations

import argparse
import ast
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import agecr
from agecr.display import Summary
from agecr.histories.sources import names_a_file
from agecr.reading.values import as_list


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _occasions(text: str) -> Sequence[Any]:
    if match := re.fullmatch(r"(-?\d{1,15}):(-?\d{1,15})", text):
        return range(int(match[1]), int(match[2]) + 1)
    if "," not in text:
        raise argparse.ArgumentTypeError("write a range such as 2012:2018, or a list with commas")
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        return words(text)


def _sampled(text: str) -> Any:
    if names_a_file(text):
        return Path(text)
    return _occasions(text) if re.search(r",|^-?\d+:-?\d+$", text) else text


def _classes(text: str) -> dict[str, str] | str:
    if text.lower() in ("euring", "bbl"):
        return text
    pairs = [re.split("[=:]", word, maxsplit=1) for word in words(text)]
    if any(len(pair) != 2 for pair in pairs):
        raise argparse.ArgumentTypeError("write labels and ages as in J=0,A=1+, or euring or bbl")
    return {label.strip(): age.strip() for label, age in pairs}


def _groups(text: str) -> Any:
    if "=" in text:
        return _lists(text)
    return int(text) if text.isdecimal() else words(text)


def _column(text: str) -> str | bool:
    return False if text.lower() in ("", "none", "false") else text


def _lists(text: str) -> dict[str, list[str]]:
    """Read ``fate=D,R,site=A``: a word with no ``=`` goes with the name before it."""
    lists: dict[str, list[str]] = {}
    name = None
    for word in words(text):
        if "=" in word:
            name, word = (part.strip() for part in word.split("=", 1))
        if name is None:
            raise argparse.ArgumentTypeError("write a name, = and its values, as in fate=D,R")
        lists.setdefault(name, []).append(word)
    return lists


def _rules(text: str) -> dict[str, str]:
    return {name: ",".join(rule) for name, rule in _lists(text).items()}


def _marks(text: str) -> Any:
    return _lists(text) if "=" in text else _column(text)


def _history(text: str) -> str | bool | list[str]:
    return words(text) if "," in text else _column(text)


def _placeholders(text: str) -> list[str]:
    return words(text) if text else []


def _sites(text: str) -> Any:
    if "=" in text:
        return _rules(text)
    if text.lower() == "true":
        return True
    return words(text) if "," in text else _column(text)


def _visited(text: str) -> Any:
    if text.lower() in ("all", "true"):
        return True
    return _lists(text) if "=" in text else Path(text)


def _parts(text: str) -> dict[str, Any]:
    return {part: _column(name) for part, name in _rules(text).items()}


def _sheet(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


# Each is a keyword of `agecr.read`: its type, placeholder and help.
READING: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "occasions": (_occasions, "LABELS", "2012:2018 (both included), or a list with commas"),
    "times": (words, "TIMES", "the times of occasions whose labels are not numbers"),
    "min_age": (float, "AGE", "the youngest age in the population and catchable (default 1)"),
    "top_age": (str, "AGE", "the open-ended class: 3 means that 3 stands for 3 or older"),
    "age_classes": (_classes, "MAP", "what age labels mean: euring, bbl, or as in J=0,A=1+"),
    "occasion_covariates": (Path, "FILE", "a table with an occasion or year column"),
    "id": (_column, "COLUMN", "the animal's tag, or several tag columns with commas"),
    "history": (_history, "COLUMNS", "the history strings, or the occasion columns: a,b,c or a:c"),
    "occasion": (
        _column,
        "COLUMN",
        "in a log: the year or date; or as in season,night or year,month,day",
    ),
    "age": (_column, "COLUMN", "age at first capture; in a log, at that capture"),
    "birth": (_column, "COLUMN", "the year or date of birth"),
    "count": (_column, "COLUMN", "the number of animals with the row's history"),
    "lost": (_marks, "COLUMN", "whether the animal was not released; or as in fate=D,R"),
    "season_start": (int, "MONTH", "group dates into years that start in this month, 1 to 12"),
    "breaks": (words, "DATES", "group dates between these, written year-month-day"),
    "sheet": (
        _sheet,
        "SHEET",
        "a workbook's sheet: its name, or its position from 0; repeat for more",
    ),
    "groups": (_groups, "NAMES", "a MARK file's groups, as in male,female or sex=male,female"),
    "covariates": (words, "NAMES", "a MARK file's covariates, with commas"),
    "encoding": (str, "NAME", "the text encoding, such as cp1250 (default: detected)"),
    "decimal": (str, "MARK", "the decimal mark, . or , (default: detected)"),
    "sampled": (_sampled, "WHEN", "the sampled occasions, a covariate, or a file of visits"),
    "captured": (_marks, "COLUMN", "tells captures from rows for misses; or as in status=seen"),
    "dead": (_marks, "COLUMN", "marks a carcass, which is not a capture; or as in fate=dead; or 2"),
    "where": (_lists, "COLUMN=VALUES", "the rows to keep, as in species=AA,BB"),
    "settle": (_rules, "COLUMN=RULE", "the animal's value: first, last, commonest or mean"),
    "no_tag": (_placeholders, "TAGS", "placeholders that stand for no tag, with commas"),
    "animals": (str, "FILE", "a table with a row for each animal, or its sheet"),
    "period": (str, "PERIOD", "group dates by day, week, month or year"),
    "century": (int, "YEAR", "completes birth years of two digits, as in 2000"),
    "axes": (words, "NAMES", "an R array's dimensions, as in animal,trap,occasion"),
    "varying_covariates": (_lists, "NAME=COLUMNS", "a column for each occasion, as in cls=c1,c2"),
    "untagged": (str, "FATE", "what rows with no tag are: released, killed, unread or ignored"),
    "unread": (_marks, "COLUMN", "marks recaptures among rows with no tag; or as in note=TL"),
    "carcasses": (str, "FILE", "a kill register, or its sheet; repeat for more"),
    "carcass_columns": (_parts, "PART=COLUMN", "the register's columns, as in id=tag,age=tooth"),
    "died": (str, "SIDE", "whether deaths lie after or before the occasion of their year"),
    "sites": (_sites, "SITES", "a log's column of sites; for codes in histories, true or A,B,C"),
    "site_unknown": (_placeholders, "CODES", "the codes for a capture at an unknown site"),
    "sites_visited": (_visited, "WHEN", "all, a file of visits, or as in A=2012,2014,B=2013"),
}
_YES_OR_NO = {
    "dayfirst": "whether 01/02/2020 is 1 February",
    "join_tags": "whether tags that differ only in zeros, case or spaces are one",
    "round_ages": "whether to round ages to whole numbers",
    "live_dead": "whether the histories are MARK's live-dead pairs",
}
_SWITCHES = {
    "dayfirst=True or dayfirst=False": "--dayfirst or --no-dayfirst",
    "header=False": "--no-header",
    "join_tags=True": "--join-tags",
    "join_tags=False": "--no-join-tags",
    "round_ages=True": "--round-ages",
    "round_ages=False": "--no-round-ages",
    "live_dead=True": "--live-dead",
    "live_dead=False": "--no-live-dead",
    "sites=True": "--sites true",
    "sites_visited=True": "--sites-visited all",
    "carcasses=False": "--use-carcasses none",
    'carcasses="': '--use-carcasses "',
    "skip_undated=True": "--skip-undated",
    "bias_reduction=True": "--bias-reduction",
}


class _Gather(argparse.Action):
    """Lets a flag be repeated, where its values add up."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        before = getattr(namespace, self.dest)
        if isinstance(before, dict) and isinstance(values, dict):
            both = [name for name in values if isinstance(before.get(name), list)]
            values = before | values | {name: before[name] + values[name] for name in both}
        elif before is not None and self.dest in ("sheet", "carcasses"):
            values = [*before, values] if isinstance(before, list) else [before, values]
        elif before is not None and self.dest == "no_tag":
            values = before + values
        setattr(namespace, self.dest, values)


def as_flags(message: str) -> str:
    """Respell the keywords that a message suggests as the flags that stand for them."""
    for keyword, flag in _SWITCHES.items():
        message = message.replace(keyword, flag)
    names = "|".join([*READING, "level", "c_hat", "primary"])
    return re.sub(
        rf"\b({names})=(\[[^][]*\]|\{{[^{{}}]*\}}|False|(?=([\w'-])?))", _as_flag, message
    )


def _as_flag(match: re.Match[str]) -> str:
    flag = f"--{match[1].replace('_', '-')}"
    if not match[2]:
        return flag + (" " if match[3] else "")
    try:
        return f"{flag} {shlex.quote(_as_words(ast.literal_eval(match[2])))}"
    except (ValueError, SyntaxError):
        return f"{flag} {match[2]}"


def _as_words(value: Any) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={_as_words(each)}" for name, each in value.items())
    if isinstance(value, list):
        return ",".join(map(str, value))
    return "" if value is False else str(value)


def add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="CSV or other text, Excel, MARK .inp, or R data")
    parser.add_argument("more_files", type=Path, nargs="*", metavar="file", help="further logs")
    group = parser.add_argument_group(
        "reading",
        "Columns with conventional names need no flag. To set one aside, give "
        "'' or none, as in --birth none.",
    )
    for name, (kind, placeholder, text) in READING.items():
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, action=_Gather, type=kind, metavar=placeholder, help=text)
    for name, text in _YES_OR_NO.items():
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, action=argparse.BooleanOptionalAction, help=text)
    for flag, name, value, text in (
        ("--no-header", "header", False, "the first row is data; columns are named 0, 1, 2"),
        ("--skip-undated", "skip_undated", True, "leave out, and count, rows with no occasion"),
    ):
        group.add_argument(flag, dest=name, action="store_const", const=value, help=text)


def roles_summary(histories: agecr.Histories) -> Summary:
    """Which column played which part and why, with the flags that make the same choices."""
    summary = histories.roles.summary()
    facts = {name: fact for name, fact in summary.facts.items() if name != "Keywords"}
    flags = [
        f"--{name} {shlex.quote(_as_words(value))}"
        for name, value in histories.roles.keywords.items()
    ]
    return replace(summary, facts=facts | {"Flags": " ".join(flags)} if flags else facts)


def read_histories(args: argparse.Namespace) -> agecr.Histories:
    return agecr.read(**read_keywords(args))


def read_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `agecr.read` that the flags stand for, ``path`` first.

    A command that has ``--primary`` needs only to add that flag, as text, and to pass the text on
    to its model. It is given to `read` from here, so that a log is read visit by visit: by its
    dates, or by the column of that name and a column of nights.
    """
    given = {
        name: getattr(args, name) for name in (*READING, *_YES_OR_NO, "header", "skip_undated")
    }
    given["primary"] = getattr(args, "primary", None)
    path = [args.file, *args.more_files] if args.more_files else args.file
    return {"path": path} | {name: value for name, value in given.items() if value is not None}


def input_paths(args: argparse.Namespace) -> list[Path]:
    """List every file that is read, so that none is overwritten."""
    paths = [getattr(args, name, None) for name in ("file", "occasion_covariates", "sampled")]
    paths += getattr(args, "more_files", [])
    paths += [Path(args.animals)] if getattr(args, "animals", None) else []
    paths += [Path(each) for each in as_list(getattr(args, "carcasses", None) or [])]
    paths.append(getattr(args, "sites_visited", None))
    return [path.expanduser() for path in paths if isinstance(path, Path)]
