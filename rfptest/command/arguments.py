"""The command line's grammar."""

import argparse
import re
import shlex
from collections.abc import Container
from typing import Any, NoReturn

from rfptest.api.options import AnalysisOptions
from rfptest.data.dates import ORDERS
from rfptest.data.response import TASKS
from rfptest.files.options import ReadOptions
from rfptest.inference.losses import LOSSES
from rfptest.inference.muting.registry import MUTINGS
from rfptest.inference.outcome import ADJUSTMENTS
from rfptest.inference.registry import METHODS, SWAPS
from rfptest.version import __version__

FORMATS = ("table", "csv", "json", "markdown", "latex")

_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}
_FILE = "a table, as text, a workbook or a statistical file; or - for standard input"
_COMMANDS = {
    "analyze": "find which features matter, how much and in what way (start here)",
    "test": "test one feature, or several as a group",
    "overall": "test all the features at once",
    "importance": "test each feature in turn",
    "mediation": "test a feature without a mediator, then with it",
    "interaction": "test whether two features act together",
}


# Options that take one column, which is then no feature.
BY_ROW = {
    "strata": "the matched set, block or centre within which rows are compared",
    "exposure": "for a target of counts: the time, area or effort behind each",
    "trials": "for a target of successes: out of how many",
    "frequency": "how many observations each row stands for",
    "entry": "with --event: the time at which each row came under observation",
}


def _share_or_count(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


# Flags that pass straight on to the library option of the same name.
_TEST_FLAGS: dict[str, dict[str, Any]] = {
    "method": {
        "choices": list(METHODS),
        "help": "; ".join(f"{name}: {method.purpose}" for name, method in METHODS.items()),
    },
    "swap": {
        "choices": list(SWAPS),
        "help": "forests: exact, the default; trees: the paper's Algorithm 1 as published",
    },
    "muting": {
        "choices": list(MUTINGS),
        "help": "how a feature is muted; conditional asks whether it adds anything",
    },
    "loss": {"choices": LOSSES, "help": "by default, squared error"},
    "task": {
        "choices": (*TASKS, "counts"),
        "help": "classification reads a numeric target as classes",
    },
    "test_size": {
        "type": _share_or_count,
        "help": "the share or number of rows to hold out: none, or 0.15 with --swap trees",
    },
    "n_permutations": {"type": int, "help": "by default 999, or enough for the adjustment"},
    "n_repeats": {"type": int, "help": "rerun on fresh splits or blocks, and merge the p-values"},
    "n_blocks": {"type": int, "help": "blocks of rows, whose forests are swapped"},
    "n_trees": {"type": int, "help": "trees in each forest"},
    "subsample_size": {
        "type": _share_or_count,
        "help": "rows that each tree draws, or their share",
    },
    "mtry": {"type": int, "help": "candidate features at each split"},
    "min_leaf_size": {"type": int, "help": "fewest rows in a leaf"},
    "min_split_size": {"type": int, "help": "fewest rows in a node that is split"},
    "min_leaf_fraction": {"type": float, "help": "least share of a node in each child"},
    "random_split_prob": {"type": float, "help": "chance that a node has one random candidate"},
    "n_jobs": {"type": int, "help": "threads; by default all cores"},
}
PASSED_ON = (*_TEST_FLAGS, "rng", "adjust", "checkpoint", "alpha", "approximate")

_OPTION_NAMES = re.compile(
    r"""(?<!['"\w-])(?:(method|swap|muting|loss|task|test_size|n_\w+)=['"]?([\w,.]*\w)['"]?"""
    rf"|({'|'.join(name for name in _TEST_FLAGS if '_' in name)}|mtry|rng|sample_weight)\b)"
)


_SUBJECTS = {"y", "time", "coordinates", "event", "covariates", *BY_ROW}
_READING_OPTIONS = re.compile(
    rf"""(?<!['"\w-])({"|".join(ReadOptions.__annotations__)})=(?:True|\[?('[^']*'|-?\d[\d.]*\b)\]?)?"""
)


def _reading_flag(match: re.Match[str]) -> str:
    flag, value = f"--{match[1].replace('_', '-')}", (match[2] or "").strip("'")
    return f"{flag}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}" if value else flag


def in_flags(message: str, columns: Container[str] = ()) -> str:
    """Reword a message from the library, which names Python options, with the command's flags.

    A bare word that is one of `columns` is taken to mean the column.
    """

    def flag(match: re.Match[str]) -> str:
        if match[3] in columns:
            return match[0]
        name = match[1] or match[3]
        name = {"rng": "seed", "sample_weight": "weights"}.get(name, name.replace("_", "-"))
        return f"--{name} {match[2]}" if match[1] else f"--{name}"

    message = _OPTION_NAMES.sub(flag, re.sub(r"\w+= \((--\w+)\)", r"\1", message))
    message = _READING_OPTIONS.sub(_reading_flag, message)
    subject, space, rest = message.partition(" ")
    if subject in _SUBJECTS and subject not in columns:
        message = ("the target" if subject == "y" else f"--{subject}") + space + rest
    message = (
        message.replace("clusters=", "--clusters")
        .replace("given=", "--given")
        .replace("event=", "--event")
        .replace("of X_test", "of --test-file")
    )
    return message.replace("X_test and y_test", "--test-file")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parse(argv: list[str] | None) -> argparse.Namespace:
    """Parse the command line. A mistake raises ValueError."""
    parser = _Parser(
        prog="rfptest",
        description="Which features matter to a random forest, with p-values.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"rfptest {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.usage = f"rfptest {name} FILE --target COLUMN [options]"
        command.set_defaults(given=None, test_file=None, report=None, estimates=None, reference=[])
        command.set_defaults(order=None)
        _add_columns(command, name)
        _add_test(command, name)
        _add_reading(command, name)
        _add_output(command, name)
    purpose = "show how each column of a file is read"
    command = commands.add_parser("inspect", help=purpose, description=purpose, allow_abbrev=False)
    command.add_argument("file", metavar="FILE", help=_FILE)
    command.add_argument("--target", nargs=1, metavar="COLUMN", help="helps to find the header")
    _add_reading(command, "inspect")
    flags = parser.parse_args(argv)
    if flags.file is None and len(flags.target) > 1:  # It came last, after --target.
        flags.file = flags.target.pop()
    if flags.file is None:
        commands.choices[flags.command].error("the following arguments are required: FILE")
    return flags


def _add_columns(parser: argparse.ArgumentParser, command: str) -> None:
    group = parser.add_argument_group("data", "List columns with spaces or commas between them.")
    add = group.add_argument
    add(
        "file",
        nargs="?",
        metavar="FILE",
        help=_FILE,
    )
    add("--target", required=True, nargs="+", metavar="COLUMN", help="the response, or several")
    meaning = (
        "the only columns to use" if command in ("analyze", "overall") else "the columns to test"
    )
    add(
        "--features",
        "--feature",
        required=command in ("test", "mediation"),
        help=meaning,
        **_SEVERAL,
    )
    if command != "analyze":
        add(
            "--given",
            nargs="*",
            action="extend",
            metavar="COLUMN",
            help="for --method scores, those to allow for; by default all, and if empty none",
        )
    if command == "importance":
        add(
            "--group",
            action="append",
            default=[],
            metavar="NAME=A,B",
            help="columns to test together",
        )
    if command == "mediation":
        add("--mediator", required=True, help="the possible mediator", **_SEVERAL)
    if command == "interaction":
        add("--first", help="in place of two --features: one side, of several columns", **_SEVERAL)
        add("--second", help="the other side", **_SEVERAL)
    add(
        "--clusters",
        action="append",
        metavar="COLUMN",
        help="the site, patient or other unit that rows share; for several, use commas",
    )
    for name, text in BY_ROW.items():
        add(f"--{name}", metavar="COLUMN", help=text)
    add("--covariates", help="columns that are always allowed for, and never tested", **_SEVERAL)
    add("--time", metavar="COLUMN", help="each row's date or time, if close rows are alike")
    add("--coordinates", help="each row's place: 2 or 3 columns, such as lon lat", **_SEVERAL)
    add(
        "--event",
        metavar="COLUMN[=VALUE]",
        help="for a target of times: true, or VALUE, where the event came; else censored",
    )
    add("--weights", metavar="COLUMN", help="a weight for each row")
    add("--log1p", action="store_true", help="use log(1 + target)")
    if command != "analyze":
        add("--test-file", metavar="FILE", help="test rows, in place of a random split")


def _add_test(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("test").add_argument
    add(
        "--seed",
        dest="rng",
        type=int,
        metavar="N",
        help="repeat a run; by default one is drawn and shown",
    )
    for name, details in _TEST_FLAGS.items():
        if command != "analyze" or name in AnalysisOptions.__annotations__:
            metavar = None if "choices" in details else "N"
            add(f"--{name.replace('_', '-')}", metavar=metavar, **details)
    add(
        "--approximate",
        action=argparse.BooleanOptionalAction,
        help="whether a large table gets the scores method's approximations; by default it does",
    )
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster of this scheduler")
    if command == "importance":
        add("--adjust", choices=list(ADJUSTMENTS), help="for multiple testing; by default bh")
    if command == "analyze":
        add("--alpha", type=float, metavar="RATE", help="the false discovery rate (0.05)")
        add(
            "--reference",
            action="append",
            metavar="COLUMN=LEVEL",
            help="the level that estimates compare the others with; by default the commonest",
        )
        add(
            "--order",
            nargs="+",
            metavar="LEVEL",
            help="the target's levels from lowest to highest, for a proportional-odds model",
        )
    if command in ("analyze", "importance"):
        add(
            "--checkpoint",
            "--resume",
            metavar="FILE",
            help="save finished features here, and resume from it",
        )


def _add_reading(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group(
        "reading", "Needed only where a file is ambiguous."
    ).add_argument
    add(
        "--sheet",
        metavar="NAME",
        help="a workbook's sheet or an archive's file, by name or number from 1",
    )
    if command != "inspect":
        add("--test-sheet", metavar="NAME", help="the same, for --test-file")
    add("--header-line", type=int, metavar="N", help="the line with the column names")
    add("--no-header", action="store_true", help="the file has no names; call its columns 1, 2...")
    add(
        "--skip-lines",
        "--skip-rows",
        nargs="+",
        action="extend",
        metavar="N",
        help="lines to leave out, as in 2 5-7",
    )
    add(
        "--keep-rows", action="store_true", help="keep rows that look like units, totals or remarks"
    )
    add("--transpose", action="store_true", help="the file has a row for each feature")
    add("--join", metavar="FILE", help="a second file, such as the samples' metadata")
    add("--on", metavar="COLUMN", help="the IDs by which --join matches rows")
    add("--encoding", metavar="NAME", help="such as cp1250 or shift_jis")
    add("--delimiter", metavar="CHAR", help="what separates the cells")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    add("--date-order", choices=ORDERS, help="of dates such as 01/02/2024")
    add(
        "--na",
        action="append",
        default=[],
        metavar="WORD",
        help="another spelling of a missing value",
    )
    add(
        "--not-na",
        action="append",
        metavar="WORD",
        help="a word, such as NA, that is no missing value",
    )
    add("--last-year", type=int, metavar="YEAR", help="the latest that two digits stand for (2039)")
    add("--numeric", help="columns of digits that are numbers, not codes", **_SEVERAL)
    add("--categorical", help="columns whose numbers are only codes", **_SEVERAL)
    add("--drop", help="columns to leave out altogether", **_SEVERAL)


def _add_output(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, help="by default table; csv or json if --output ends so")
    add("--output", "-o", metavar="FILE", help="write the result here, not to standard output")
    add("--plot", metavar="FILE", help="draw the result as .png, .svg or .pdf")
    if command == "analyze":
        add("--report", metavar="FILE", help="write the whole analysis as one .html page")
        add("--estimates", metavar="FILE", help="write the regression's estimates as CSV")
