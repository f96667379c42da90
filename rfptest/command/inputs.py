"""From the command's files and flags to the arguments of a test."""

from argparse import Namespace
from typing import Any

import numpy as np

from rfptest.data.oddities import oddity_of
from rfptest.data.sources import Coded, Source, is_missing, take
from rfptest.files.columns import FileColumns, match_names
from rfptest.files.layout import RawTable, as_name
from rfptest.files.read import FileOptions, read_table
from rfptest.support.checks import DataWarning, listing, warn

_ODDITIES = {
    "constant": "constant or empty, so never significant",
    "identifier": "like an ID or a row number, so consider --drop or --clusters",
    "free text": "free text, read as categories, so consider --drop",
    "spelling": "labels that differ only in case or a full stop, read as different categories",
}


class Inputs:
    """The table, target and data options that a command line describes."""

    def __init__(self, flags: Namespace) -> None:
        self._flags = flags
        raw = self._open(flags.file, flags.sheet)
        self._names = raw.names
        self.target = self._one(flags.target, "--target")
        self._dropped = match_names(flags.drop, raw.names, "--drop")
        self._categorical = match_names(flags.categorical, raw.names, "--categorical")
        self._roles = {self.target: "--target"}
        for flag, word in (("--clusters", flags.clusters), ("--weights", flags.weights)):
            if word is not None and self._roles.setdefault(self._one(word, flag), flag) != flag:
                raise ValueError(f"{flag} names {word!r}, which already has another role")
        if self.target in self._dropped:
            raise ValueError(f"--drop names the target, {self.target!r}; take it off the list")
        features = [name for name in raw.names if name not in {*self._dropped, *self._roles}]
        if flags.command in ("analyze", "overall") and flags.features:
            wanted = match_names(flags.features, features, "--features")
            features = [name for name in features if name in wanted]
        if not features:
            raise ValueError("no feature is left beside the target; check --drop and --delimiter")

        columns, self.y = self._with_target(raw, None)
        self.X = {name: self._read(columns, name, None) for name in features}
        if flags.command != "analyze":  # Its summary does.
            _point_out(self.X)
        self.options: dict[str, Any] = {
            "categorical": [n for n in features if n in self._categorical]
        }
        if self.target in self._categorical:
            self.options["task"] = "classification"
        if flags.clusters is not None:
            self.options["clusters"] = _complete(columns, as_name(flags.clusters), True)
        if flags.weights is not None:
            self.options["sample_weight"] = _complete(columns, as_name(flags.weights), False)
        if flags.test_file is not None:
            self._add_test_file()
        elif flags.test_sheet is not None:
            raise ValueError("--test-sheet needs --test-file, which may be the same workbook")

    def features(self, words: list[str], flag: str) -> list[str]:
        """Return the features that a flag names."""
        names = match_names(words, self._names, flag)
        for name in names:
            if name not in self.X:
                role = self._roles.get(name, "--drop")
                raise ValueError(f"{flag} names {name!r}, and so does {role}; give it one role")
        return names

    def _one(self, word: str, flag: str) -> str:
        names = match_names([word], self._names, flag)
        if len(names) > 1:
            raise ValueError(f"{flag} takes one column, not {listing(names)}")
        return names[0]

    def _open(self, path: str, sheet: str | None) -> RawTable:
        flags = self._flags
        options = FileOptions(flags.encoding, flags.delimiter, sheet, flags.header_line)
        return read_table(path, as_name(flags.target), options)

    def _read(self, columns: FileColumns, name: str, like: Source | None) -> Source:
        """Read a column. In the test file, it holds labels if it did in training."""
        if isinstance(like, Coded):
            return columns.read(name, as_labels=True)
        return columns.read_categories(name) if name in self._categorical else columns.read(name)

    def _with_target(self, raw: RawTable, like: Source | None) -> tuple[FileColumns, Source]:
        flags = self._flags
        columns = FileColumns(raw, self._dropped, flags.na, flags.decimal, flags.date_order)
        y = self._read(columns, self.target, like)
        absent = is_missing(y)
        if absent.all():
            raise ValueError(f"the target {self.target!r} has no values; choose another column")
        if absent.any():
            which = "rows" if like is None else "test rows"
            warn(
                f"left out {absent.sum():,} of {len(absent):,} {which}, "
                f"which have no {self.target!r}",
                DataWarning,
            )
        columns.keep(~absent)
        y = take(y, np.flatnonzero(~absent))
        if not isinstance(y, Coded) and y.dtype.kind == "f" and np.isinf(y).any():
            line = columns.lines[int(np.isinf(y).argmax())]
            raise ValueError(f"the target is infinite in line {line}; correct it, or pass --na inf")
        if flags.log1p:
            if isinstance(y, Coded) or y.min() <= -1:
                raise ValueError(f"--log1p needs numbers above -1, and {self.target!r} has others")
            y = np.log1p(y.astype(float))
        return columns, y

    def _add_test_file(self) -> None:
        flags = self._flags
        if flags.test_file == flags.file == "-":
            raise ValueError("standard input can hold only one of the two tables; name a file")
        try:
            raw = self._open(flags.test_file, flags.test_sheet)
            columns, self.options["y_test"] = self._with_target(raw, self.y)
            self.options["X_test"] = {n: self._read(columns, n, like) for n, like in self.X.items()}
            if flags.weights is not None and as_name(flags.weights) in raw.names:
                self.options["test_weight"] = _complete(columns, as_name(flags.weights), False)
        except ValueError as error:
            raise ValueError(
                f"in --test-file, {error}".replace("--sheet", "--test-sheet")
            ) from None


def _complete(columns: FileColumns, name: str, as_labels: bool) -> Source:
    source = columns.read(name, as_labels)
    if (absent := is_missing(source)).any():
        line = columns.lines[int(absent.argmax())]
        raise ValueError(f"column {name!r} is empty in line {line}; fill it in, or remove the row")
    return source


def _point_out(features: dict[str, Source]) -> None:
    """Name the columns that are unlikely to be features. They stay in until they are dropped."""
    odd: dict[str, list[str]] = {}
    for name, source in features.items():
        if oddity := oddity_of(name, source):
            odd.setdefault(_ODDITIES[oddity], []).append(name)
    for text, names in odd.items():
        warn(f"{text}: {listing(names, 20)}", DataWarning)
