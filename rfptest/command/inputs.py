"""From the command's files and flags to the arguments of a test."""

import shlex
from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rfptest.command.arguments import BY_ROW
from rfptest.data.encode import encode
from rfptest.data.oddities import oddity_of
from rfptest.data.sources import Coded, Source, code_array, is_missing
from rfptest.files.columns import FileColumns
from rfptest.files.joined import open_columns
from rfptest.files.options import Request
from rfptest.files.raw import as_name
from rfptest.support.checks import DataWarning, listing, warn
from rfptest.support.progress import showing
from rfptest.support.words import joined

ODDITIES = {
    "constant": "constant or empty, so never significant",
    "identifier": "like an ID or a row number, so consider --drop or --clusters",
    "free text": "free text, read as categories, so consider --drop",
    "spelling": "labels that differ only in case or a full stop, read as different categories",
}


def open_file(path: str, flags: Namespace, **more: Any) -> FileColumns:
    target = as_name(flags.target[0]) if flags.target else None
    words = [*(getattr(flags, "clusters", None) or ()), getattr(flags, "strata", None)]
    as_text = [name for word in words if word for name in dict.fromkeys([word, *word.split(",")])]
    return open_columns(
        path, Request.of({**vars(flags), "target": target, "as_text": as_text or None, **more})
    )


class Inputs:
    """The table, target and data options that a command line describes."""

    def __init__(self, flags: Namespace) -> None:
        self._flags, self._file = flags, open_file(flags.file, flags)
        with _noted(self._file) as self.notes:
            self._load()
        if flags.command != "analyze":  # Its summary does.
            _point_out(self.X)
        if flags.test_file is not None:
            self._add_test_file()
        elif flags.test_sheet is not None:
            raise ValueError("--test-sheet needs --test-file, which may be the same workbook")

    def features(self, words: list[str], flag: str) -> list[str]:
        """Return the features that a flag names."""
        return self._unused(self._file.match(words, flag), self.X, flag)

    def _unused(self, names: list[str], features: Collection[str], flag: str) -> list[str]:
        for name in names:
            if name not in features:
                role = self._roles.get(name, "--drop")
                raise ValueError(f"{flag} names {name!r}, and so does {role}; give it one role")
        return names

    def _load(self) -> None:
        flags, file = self._flags, self._file
        self._targets = list(dict.fromkeys(file.match(flags.target, "--target")))
        self.target = joined(self._targets, 3)
        self._roles = dict.fromkeys(self._targets, "--target")
        file.set_types()
        event, equals, value = (flags.event or "").partition("=")
        if flags.event is None or flags.event in file.names:
            event, equals = flags.event, ""
        clusters = [
            self._with_role(name, "--clusters")
            for name in file.match(flags.clusters or [], "--clusters")
        ]
        by_row = {name: self._with_role(getattr(flags, name), f"--{name}") for name in BY_ROW}
        weights, time, event = (
            self._with_role(word, flag)
            for word, flag in (
                (flags.weights, "--weights"),
                (flags.time, "--time"),
                (event, "--event"),
            )
        )
        axes = [
            self._with_role(name, "--coordinates")
            for name in file.match(flags.coordinates, "--coordinates")
        ]
        if flags.on is not None:
            self._roles.setdefault(flags.on, "--on")
        features = self._features()
        file.require(self._targets + [event] * bool(event))
        self.y = self._response(file, False)
        self.X = {name: file.read(name) for name in features}
        self.options: dict[str, Any] = {
            "categorical": [n for n in features if n in file.categorical]
        }
        if flags.order:
            self.y = _in_order(self.y, flags.order)
        elif set(self._targets) <= file.categorical:
            self.options["task"] = "classification"
        for option, name in {"sample_weight": weights, "time": time, **by_row}.items():
            if name:
                self.options[option] = _complete(file, name, option == "strata")
        if groupings := {name: _complete(file, name, True) for name in clusters}:
            self.options["clusters"] = groupings if clusters[1:] else groupings[clusters[0]]
        if flags.covariates:
            self.options["covariates"] = self.features(flags.covariates, "--covariates")
        if axes:
            self.options["coordinates"] = {name: _complete(file, name, False) for name in axes}
        if event:
            self.options["event"] = _events(file.read(event), event, value if equals else None)

    def _features(self) -> list[str]:
        flags, file = self._flags, self._file
        dropped = file.match(flags.drop, "--drop")
        if lost := [name for name in self._targets if name in dropped]:
            raise ValueError(f"--drop names the target, {lost[0]!r}; take it off the list")
        taken = {*dropped, *self._roles}
        features = [name for name in file.names if name not in taken]
        if flags.command in ("analyze", "overall") and flags.features:
            wanted = {
                *self._unused(file.match(flags.features, "--features"), features, "--features"),
                *file.match(flags.covariates, "--covariates"),
            }
            features = [name for name in features if name in wanted]
        if not features:
            raise ValueError("no feature is left beside the target; check --drop and --delimiter")
        return features

    def _with_role(self, word: str | None, flag: str) -> str:
        """Return the one column that a flag names, which is then no feature; or else ""."""
        if word is None:
            return ""
        names = self._file.match([word], flag)
        if len(names) > 1:
            raise ValueError(f"{flag} takes one column, not {listing(names)}")
        if self._roles.setdefault(names[0], flag) != flag:
            raise ValueError(f"{flag} names {word!r}, which already has another role")
        return names[0]

    def _response(self, file: FileColumns, labels: bool) -> Any:
        each = {}
        for name in self._targets:
            y = file.read(name, labels)
            if not isinstance(y, Coded) and y.dtype.kind in "Mm":
                y = encode(name, y, False)[1]
            if not isinstance(y, Coded) and np.isinf(y).any():
                where = file.place(int(np.isinf(y).argmax()))
                raise ValueError(f"the target is infinite in {where}; correct it, or pass --na inf")
            if self._flags.log1p:
                if isinstance(y, Coded) or y.min() <= -1:
                    raise ValueError(f"--log1p needs numbers above -1, and {name!r} has others")
                y = np.log1p(y.astype(float))
            each[name] = y
        return each if len(each) > 1 else each[self._targets[0]]

    def _add_test_file(self) -> None:
        """In the test file, a column holds labels if it did in training."""
        flags, training = self._flags, self._file
        if flags.test_file == flags.file == "-":
            raise ValueError("standard input can hold only one of the two tables; name a file")
        sources = {**self.X, self._targets[0]: self.y}
        labels = {name: isinstance(source, Coded) for name, source in sources.items()}
        try:
            as_text = [name for name in labels if labels[name]]
            file = open_file(flags.test_file, flags, sheet=flags.test_sheet, as_text=as_text)
            file.categorical = training.categorical
            file.numeric = {name for name in labels if not labels[name]} - file.categorical
            with _noted(file):
                file.require(self._targets, "test rows", labels[self._targets[0]])
                self.options["y_test"] = self._response(file, labels[self._targets[0]])
                self.options["X_test"] = {name: file.read(name, labels[name]) for name in self.X}
                if flags.weights is not None and as_name(flags.weights) in file.names:
                    self.options["test_weight"] = _complete(file, as_name(flags.weights), False)
        except ValueError as error:
            raise ValueError(
                f"in --test-file, {error}".replace("sheet=", "--test-sheet ")
            ) from None


def _in_order(y: Any, words: list[str]) -> Coded:
    """Return the target as ordered levels. A comma parts them, unless it is in a level's name."""
    if isinstance(y, dict):
        raise ValueError("--order is for one target; name just one, or leave --order out")
    coded = y if isinstance(y, Coded) else code_array(y)
    names = list(map(as_name, coded.cells))
    order = [one for word in words for one in ([word] if word in names else word.split(","))]
    if sorted(order) != sorted(names):
        raise ValueError(
            f"--order must name each level of the target once: {listing(names)}. If one was read "
            "as missing, see --na"
        )
    places = np.array([*map(order.index, names), -1])
    cells = [coded.cells[names.index(name)] for name in order]
    return Coded(cells, places[coded.codes], declared=True, ordered=True)


@contextmanager
def _noted(file: FileColumns) -> Iterator[list[str]]:
    """Give a file's notes once it is read. They may also explain why it could not be."""
    notes: list[str] = []
    try:
        with showing(True):
            yield notes
    finally:
        notes += [warn(note, DataWarning) for note in file.notes.all()]


def _complete(file: FileColumns, name: str, labels: bool) -> Source:
    source = file.read(name, labels)
    if (absent := is_missing(source)).any():
        where = file.place(int(absent.argmax()))
        raise ValueError(f"column {name!r} is empty in {where}; fill it in, or pass --skip-lines")
    return source


def _events(source: Source, name: str, value: str | None) -> Source:
    """Tell which rows hold one of some values, between commas; by default 1 or true."""
    coded = source if isinstance(source, Coded) else code_array(source * 1.0)
    words = [f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in coded.cells]
    if value is None and not set(words) <= {"0", "1"}:
        raise ValueError(
            f"column {name!r} holds {listing(words)}; say which is the event, "
            f"as --event {shlex.quote(f'{name}=VALUE')}"
        )
    wanted = ["1"] if value is None else [value] if value in words else value.split(",")
    if value is not None and (absent := [one for one in wanted if one not in words]):
        raise ValueError(f"--event: {name!r} is never {absent[0]!r}; choose from {listing(words)}")
    return np.isin(words, wanted)[coded.codes]


def _point_out(features: dict[str, Source]) -> None:
    """Name the columns that are unlikely to be features. They stay in until they are dropped."""
    odd: dict[str, list[str]] = {}
    for name, source in features.items():
        if oddity := oddity_of(name, source):
            odd.setdefault(ODDITIES[oddity], []).append(name)
    for text, names in odd.items():
        warn(f"{text}: {listing(names, 20)}", DataWarning)
