"""Where the command's result, plot and report go."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from rfptest.results.analysis import Analysis
from rfptest.results.base import Result
from rfptest.results.display.report import printable
from rfptest.results.display.tables import csv_text
from rfptest.support.writing import write_atomically

_PLOT_FORMATS = ("png", "svg", "pdf")


def check_outputs(flags: Namespace) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace another."""
    inputs = {"the input": flags.file, "--test-file": flags.test_file, "--join": flags.join}
    taken = {role: path and os.path.expanduser(path) for role, path in inputs.items()}  # as read
    for flag in ("checkpoint", "output", "plot", "report", "estimates"):
        path = getattr(flags, flag, None)
        if path is None:
            continue
        for role, other in taken.items():
            if other is not None and _same_file(path, other):
                raise ValueError(f"--{flag} {path} would overwrite {role}; choose another name")
        if Path(path).is_dir():
            raise ValueError(f"--{flag} {path} is a folder; name a file in it")
        if not Path(path).resolve().parent.is_dir():
            raise ValueError(f"--{flag} {path}: there is no such folder; make it first")
        # A pipe or device is written in place; a file is written beside its target first.
        is_device = Path(path).exists() and not Path(path).is_file()
        if not os.access(path if is_device else Path(path).resolve().parent, os.W_OK):
            raise ValueError(f"--{flag} {path}: you may not write there; choose another folder")
        taken[f"--{flag}"] = path
    if flags.plot is not None and _ending(flags.plot) not in _PLOT_FORMATS:
        raise ValueError(f"--plot {flags.plot} must end in .png, .svg or .pdf")
    if flags.report is not None and _ending(flags.report) not in ("html", "htm"):
        raise ValueError(f"--report {flags.report} must end in .html")


def write_outputs(result: Result, flags: Namespace) -> None:
    """Try every output, and print the result if its own file fails. Then name what failed."""
    form, ending = flags.format, _ending(flags.output or "")
    form = form or (ending if ending in ("csv", "json") else "table")
    text = f"{result}\n" if form == "table" else getattr(result, f"to_{form}")()
    if form not in ("table", "json"):  # It has no room for what was tested, or for the seed.
        report = result.report()
        notes = [note for note in report.notes if not note.startswith(("*", "Warning"))]
        lead = [line for paragraph in report.lead for line in paragraph]
        notes += [table.caption for table in report.before]
        for line in [*map(": ".join, report.facts), *lead, *notes]:
            print(printable(line), file=sys.stderr)
    writers: dict[str, Callable[[str], object]] = {
        "output": lambda path: write_atomically(path, text.encode())
    }
    if isinstance(result, Analysis):
        writers["estimates"] = lambda path: write_atomically(
            path, csv_text(result.estimates_table()).encode()
        )
        writers["report"] = partial(_write_report, result)
    writers["plot"] = lambda path: write_atomically(path, _picture(result, _ending(path)))
    failures = {}
    for flag, write in writers.items():
        if (path := getattr(flags, flag)) is not None:
            try:
                write(path)
            except Exception as error:  # Whatever went wrong, the other outputs must be made.
                failures[flag] = f"{path}: {getattr(error, 'strerror', None) or error}"
    if flags.output is None or "output" in failures:
        sys.stdout.write(text)
        sys.stdout.flush()
    if failures:
        raise ValueError(f"could not write {'; '.join(failures.values())}")


def _write_report(analysis: Analysis, path: str) -> None:
    _load_matplotlib()
    print(f"rfptest: wrote {printable(analysis.report(path))}", file=sys.stderr)


def _load_matplotlib() -> None:
    # A notebook's setting names a backend that may not be installed here, and none is needed.
    setting = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if setting is not None:
            os.environ["MPLBACKEND"] = setting

    matplotlib.use("agg")


def _picture(result: Result, form: str) -> bytes:
    _load_matplotlib()
    import matplotlib.pyplot as plt

    result.plot()
    picture = io.BytesIO()
    plt.savefig(picture, format=form, dpi=150)
    plt.close()
    return picture.getvalue()


def _ending(path: str) -> str:
    return Path(path).suffix.lower().lstrip(".")


def _same_file(path: str, other: str) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        if other == "-":
            return os.path.samestat(os.stat(path), os.fstat(sys.stdin.fileno()))
        return os.path.samefile(path, other)
    return Path(path).resolve() == Path(other).resolve()
