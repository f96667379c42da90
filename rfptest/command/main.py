"""Runs the command. Results go to standard output, and all else to standard error."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rfptest.api import features as api
from rfptest.api.reading import file_name
from rfptest.command.arguments import PASSED_ON, in_flags, parse
from rfptest.command.inputs import Inputs
from rfptest.command.inspection import inspect
from rfptest.command.outputs import check_outputs, write_outputs
from rfptest.results.analysis import Analysis
from rfptest.results.base import Result
from rfptest.results.display.report import printable
from rfptest.support.checks import DataWarning

_MISTAKE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(argv: list[str] | None = None) -> int:
    """Return the exit status: 0, or 2 after a one-line account of a mistake."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            flags = parse(argv)
            if flags.command == "inspect":
                print(inspect(flags).text(), flush=True)
            else:
                check_outputs(flags)
                write_outputs(_run(flags), flags)
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Quiets the last flush.
        return _PIPE_CLOSED
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return _MISTAKE
    except (ValueError, TypeError, MemoryError) as error:
        _say(f"error: {in_flags(str(error)) or 'out of memory; use fewer rows or trees'}")
        return _MISTAKE
    return 0


def _run(flags: Namespace) -> Result:
    inputs = Inputs(flags)
    given = {name: value for name in PASSED_ON if (value := getattr(flags, name, None)) is not None}
    arguments: list[Any] = [inputs.X, inputs.y]
    if flags.command == "importance":
        arguments.append(_groups(flags, inputs) or None)
    elif flags.command == "interaction":
        arguments += _sides(flags, inputs)
    elif flags.command not in ("analyze", "overall"):
        arguments.append(inputs.features(flags.features, "--features"))
    if flags.command == "mediation":
        arguments.append(inputs.features(flags.mediator, "--mediator"))
    if flags.given is not None:
        given["given"] = inputs.features(flags.given, "--given")
    if flags.reference:
        given["reference"] = dict(_reference(text, inputs) for text in flags.reference)
    functions: dict[str, Any] = {
        "analyze": api.analyze,
        "test": api.feature_test,
        "overall": api.overall_test,
        "importance": api.importance,
        "interaction": api.interaction_test,
        "mediation": api.mediation_test,
    }
    with _cluster(flags.scheduler) as executor:
        result = functions[flags.command](
            *arguments, **{**inputs.options, **given}, executor=executor
        )
    result.settings["target"] = f"log(1 + {inputs.target})" if flags.log1p else inputs.target
    if isinstance(result, Analysis):  # Nothing else has told of these.
        result.cautions[:] = [in_flags(one, inputs.X) for one in result.cautions]
        result.reading.extend(map(in_flags, inputs.notes))
        result.settings["file"] = file_name(flags.file)
    return result


def _reference(text: str, inputs: Inputs) -> tuple[str, str]:
    # A name or a level may hold an equals sign itself.
    names = [name for name in inputs.X if text.startswith(f"{name}=")] or text.split("=")[:1]
    if "=" not in text:
        raise ValueError(f"--reference takes COLUMN=LEVEL, not {text!r}")
    name = max(names, key=len)
    return inputs.features([name], "--reference")[0], text[len(name) + 1 :]


def _sides(flags: Namespace, inputs: Inputs) -> list[list[str]]:
    pair = inputs.features(flags.features, "--features")
    sides = [inputs.features(flags.first, "--first"), inputs.features(flags.second, "--second")]
    if len(pair) == 2 and not any(sides):
        return [pair[:1], pair[1:]]
    if pair or not all(sides):
        raise ValueError("name the pair: two columns in --features, or else --first and --second")
    return sides


def _groups(flags: Namespace, inputs: Inputs) -> dict[str, list[str]]:
    groups = [(name, [name]) for name in inputs.features(flags.features, "--features")]
    for text in flags.group:
        name, equals, columns = text.partition("=")
        if not (name and equals):
            raise ValueError(f"--group takes NAME=COLUMN,COLUMN, not {text!r}")
        groups.append((name, inputs.features([columns], "--group")))
    if len(dict(groups)) < len(groups):
        raise ValueError("a name is repeated in --features or --group; give each once")
    return dict(groups)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; install rfptest with its 'dask' extra") from None
    with Client(address, timeout=10, set_as_default=False) as client:
        if not client.scheduler_info()["workers"]:
            _say("note: the scheduler has no workers yet; waiting for one")
        yield client


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    _say(f"{'note' if issubclass(category, DataWarning) else 'warning'}: {in_flags(str(message))}")


def _say(message: str) -> None:
    print("rfptest:", printable(" ".join(message.splitlines())), file=sys.stderr)
