"""What all results share: a summary, a frame, a plot, and a JSON file."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import MISSING, field, fields, is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, ClassVar, Self, Union, get_args, get_origin

import numpy as np

from rfptest.results.display.report import Report
from rfptest.results.display.tables import csv_text, latex_text, markdown_text, rounded
from rfptest.support.writing import write_atomically
from rfptest.version import __version__

FORMAT, FORMAT_VERSION = "rfptest-result", 1

# For each tested group, how well the other columns predict it.
RSquared = list[float | None]


def absent() -> Any:
    """Declare a field that not every result has. It is then None, and is not saved."""
    return field(default_factory=lambda: None)


class Result(ABC):
    """A result. Its settings can also be read as attributes, such as `result.seed`."""

    kind: ClassVar[str]
    _kinds: ClassVar[dict[str, type["Result"]]] = {}
    settings: dict[str, Any]

    def __init_subclass__(cls) -> None:
        Result._kinds[cls.kind] = cls

    def __post_init__(self) -> None:
        # A field that is slow to work out may be given as a function, to be called when it is read.
        own = vars(self)
        own["_deferred"] = {name: own.pop(name) for name in list(own) if callable(own[name])}

    @abstractmethod
    def report(self) -> Report:
        """Return the summary's parts, before they are laid out."""

    @abstractmethod
    def table(self) -> dict[str, list[Any]]:
        """Return the columns of `to_frame`."""

    @abstractmethod
    def plot(self, ax: Any = None) -> Any:
        """Draw the result with Matplotlib, and return the axes."""

    def summary(self) -> str:
        """Return what was tested, how, and what came of it, as text."""
        return self.report().text()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.report().html()

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("_deferred", ()):
            return vars(self).setdefault(name, self._deferred[name]())
        settings = {} if name.startswith("_") or name == "settings" else self.settings
        if name not in settings:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return settings[name]

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each test."""
        import pandas as pd

        return pd.DataFrame(self.table())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the frame as CSV, in which no name can be a formula; write it, given a path."""
        return _written(csv_text(self.table()), path)

    def to_markdown(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the table, rounded for print, as Markdown; write it, given a path."""
        return _written("\n".join(markdown_text(*one) for one in self._printed()), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the same as a LaTeX tabular, for the booktabs package; write it, given a path."""
        return _written("\n".join(latex_text(*one) for one in self._printed()), path)

    def _printed(self) -> Sequence[tuple[Sequence[Sequence[str]], list[bool]]]:
        """Return each table's header and rows, and which of its columns are text."""
        return [rounded(self.table())]

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result as plain values."""
        content = {
            one.name: _plain(value)
            for one in fields(self)  # type: ignore[arg-type]
            if (value := getattr(self, one.name)) is not None
        }
        return {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": self.kind, **content}

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the result as JSON; write it, given a path."""
        return _written(json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, for `rfptest.load`."""
        self.to_json(path)

    @classmethod
    def from_dict(cls, saved: Any) -> Self:
        """Rebuild a result from what `to_dict` gave."""
        if not isinstance(saved, dict) or saved.get("format") != FORMAT:
            raise ValueError("this is not a saved rfptest result")
        try:
            if saved["format_version"] > FORMAT_VERSION:
                raise ValueError(
                    f"this result has format version {saved['format_version']}, from a newer "
                    f"rfptest than {__version__}; upgrade to open it"
                )
            kind = Result._kinds[saved["kind"]]
            if not issubclass(kind, cls):
                raise ValueError(f"this is a {kind.__name__}; open it with rfptest.load")
            return _rebuilt(kind, saved)
        except (KeyError, TypeError) as error:
            raise ValueError(
                f"the saved result is damaged, at {error}; run the test again"
            ) from None

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Rebuild a result from what `to_json` gave."""
        try:
            saved = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"this is not a saved rfptest result: {error}") from None
        return cls.from_dict(saved)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_dict, (self.to_dict(),)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result that was saved with `.save` or with `--format json`.

    Parameters
    ----------
    path
        The JSON file.
    """
    return Result.from_json(Path(path).read_bytes())


def _unpickle(saved: dict[str, Any]) -> Result:
    """Pickles up to release 0.2 name this function."""
    return Result.from_dict(saved)


def _written(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        write_atomically(path, text.encode())
    return text


def _plain(value: Any) -> Any:
    if isinstance(value, Result):
        return value.to_dict()
    if is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    plain = (
        value is None
        or isinstance(value, str | int)
        or (isinstance(value, float) and np.isfinite(value))
    )
    return value if plain else str(value)


def _rebuilt(kind: Any, saved: dict[str, Any]) -> Any:
    """A field with a default may be newer than what was saved."""
    wanted = [
        one
        for one in fields(kind)
        if one.name in saved or one.default is one.default_factory is MISSING
    ]
    return kind(**{one.name: _revived(one.type, saved[one.name]) for one in wanted})


def _revived(kind: Any, value: Any) -> Any:
    if get_origin(kind) in (Union, UnionType) and value is not None:
        kind = get_args(kind)[0]
    if isinstance(kind, type) and issubclass(kind, Result):
        return kind.from_dict(value)
    if is_dataclass(kind) and value is not None:
        return _rebuilt(kind, value)
    if getattr(kind, "__origin__", None) is np.ndarray:
        return np.array(value, dtype=float)
    if get_origin(kind) is list and is_dataclass(item := get_args(kind)[0]):
        return [_rebuilt(item, one) for one in value]
    if kind == list[Hashable]:
        return list(map(_label, value))
    if kind == list[list[Hashable]]:
        return [list(map(_label, labels)) for labels in value]
    return _label(value) if kind is Hashable else value


def _label(value: Any) -> Hashable:
    return tuple(map(_label, value)) if isinstance(value, list) else value
