"""From the command's files and flags to the arguments of a test."""

from argparse import Namespace
from typing import Any

import numpy as np

from rfptest.data.oddities import oddity_of
from rfptest.data.sources import Coded, Source, code_array, is_missing, take
from rfptest.files.columns import FileColumns, match_names
from rfptest.files.layout import RawTable, as_name
from rfptest.files.read import FileOptions, read_table
from rfptest.support.checks import DataWarning, listing, warn
from rfptest.support.words import joined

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
        self._targets = list(dict.fromkeys(match_names(flags.target, raw.names, "--target")))
        self.target = joined(self._targets, 3)
        self._dropped = match_names(flags.drop, raw.names, "--drop")
        self._categorical = match_names(flags.categorical, raw.names, "--categorical")
        self._roles = dict.fromkeys(self._targets, "--target")
        event, equals, value = (flags.event or "").partition("=")
        if flags.event in raw.names:
            event, equals = flags.event, ""
        clusters, weights, time, self._event = (
            self._with_role(word, flag)
            for word, flag in (
                (flags.clusters, "--clusters"),
                (flags.weights, "--weights"),
                (flags.time, "--time"),
                (flags.event and event, "--event"),
            )
        )
        self._event_value = value if equals else None
        axes = match_names(flags.coordinates, raw.names, "--coordinates")
        axes = [str(self._with_role(name, "--coordinates")) for name in axes]
        if dropped := [name for name in self._targets if name in self._dropped]:
            raise ValueError(f"--drop names the target, {dropped[0]!r}; take it off the list")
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
        if set(self._targets) <= set(self._categorical):
            self.options["task"] = "classification"
        for option, name in (("clusters", clusters), ("sample_weight", weights), ("time", time)):
            if name is not None:
                self.options[option] = _complete(columns, name, option == "clusters")
        if axes:
            self.options["coordinates"] = {name: _complete(columns, name, False) for name in axes}
        if self._event is not None:
            self.options["event"] = _events(
                columns.read(self._event), self._event, self._event_value
            )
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

    def _with_role(self, word: str | None, flag: str) -> str | None:
        """Return the one column that a flag names, which is then no feature."""
        if word is None:
            return None
        names = match_names([word], self._names, flag)
        if len(names) > 1:
            raise ValueError(f"{flag} takes one column, not {listing(names)}")
        if self._roles.setdefault(names[0], flag) != flag:
            raise ValueError(f"{flag} names {word!r}, which already has another role")
        return names[0]

    def _open(self, path: str, sheet: str | None) -> RawTable:
        flags = self._flags
        options = FileOptions(flags.encoding, flags.delimiter, sheet, flags.header_line)
        return read_table(path, as_name(flags.target[0]), options)

    def _read(self, columns: FileColumns, name: str, like: Source | None) -> Source:
        """Read a column. In the test file, it holds labels if it did in training."""
        if isinstance(like, Coded):
            return columns.read(name, as_labels=True)
        return columns.read_categories(name) if name in self._categorical else columns.read(name)

    def _with_target(self, raw: RawTable, like: Any) -> tuple[FileColumns, Any]:
        flags = self._flags
        columns = FileColumns(raw, self._dropped, flags.na, flags.decimal, flags.date_order)
        each = {name: self._read(columns, name, like) for name in self._targets}
        gaps = {name: is_missing(source) for name, source in each.items()}
        if self._event is not None:
            gaps[self._event] = is_missing(columns.read(self._event))
        if empty := [name for name in gaps if gaps[name].all()]:
            raise ValueError(f"the target {empty[0]!r} has no values; choose another column")
        absent = np.logical_or.reduce(list(gaps.values()))
        if absent.any():
            which = "rows" if like is None else "test rows"
            warn(
                f"left out {absent.sum():,} of {len(absent):,} {which}, "
                f"which have no {listing(name for name in gaps if gaps[name].any())}",
                DataWarning,
            )
        columns.keep(~absent)
        for name in each:
            y = take(each[name], np.flatnonzero(~absent))
            if not isinstance(y, Coded) and y.dtype.kind == "f" and np.isinf(y).any():
                line = columns.lines[int(np.isinf(y).argmax())]
                raise ValueError(
                    f"the target is infinite in line {line}; correct it, or pass --na inf"
                )
            if flags.log1p:
                if isinstance(y, Coded) or y.min() <= -1:
                    raise ValueError(f"--log1p needs numbers above -1, and {name!r} has others")
                y = np.log1p(y.astype(float))
            each[name] = y
        return columns, each if len(each) > 1 else each[self._targets[0]]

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


def _events(source: Source, name: str, value: str | None) -> Source:
    """Tell which rows hold one of some values, between commas; by default 1 or true."""
    coded = source if isinstance(source, Coded) else code_array(source * 1.0)
    words = [f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in coded.cells]
    if value is None and not set(words) <= {"0", "1"}:
        raise ValueError(
            f"column {name!r} holds {listing(words)}; say which is the event, "
            f"as in --event {name}={words[-1]}"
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
            odd.setdefault(_ODDITIES[oddity], []).append(name)
    for text, names in odd.items():
        warn(f"{text}: {listing(names, 20)}", DataWarning)
