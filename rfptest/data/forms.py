"""Tells apart the forms that y may take: one response, several, or times until an event."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rfptest.data.containers import table_sources
from rfptest.data.encode import NUMBER, encode
from rfptest.data.response import Response, check_complete, encode_response, row_values
from rfptest.data.sources import Coded, Source, is_missing, take
from rfptest.data.table import repeated
from rfptest.support.arrays import Flags, Indices
from rfptest.support.checks import DataWarning, listing, warn
from rfptest.support.limits import MAX_CLASSES

_LEAST_EVENTS = 3
_EVENT_NAMES = frozenset({"event", "status", "dead", "death", "died", "censored", "cens"})


def special_form(y: Any) -> str | None:
    """Say what y is, unless it is one plain response."""
    if _is_structured(y):
        return "censored times"
    shape = getattr(y, "shape", None)
    if isinstance(y, Mapping):
        shape = (0, len(y))
    elif isinstance(y, list | tuple) and y and isinstance(y[0], list | np.ndarray):
        shape = (0, np.size(y[0]))
    return "several responses" if shape and len(shape) == 2 and shape[1] > 1 else None


@dataclass(frozen=True)
class Given:
    """The columns of y, and any of events, before they are encoded."""

    labels: list[Hashable]
    sources: list[Source]
    event: Source | None

    @classmethod
    def of(cls, y: Any, event: Any, n_rows: int) -> Self:
        if _is_structured(y):
            if event is not None:
                raise ValueError("y holds the events already; leave event out")
            y, event = _time_and_event(y)
        labels, sources = table_sources(y, "y") if special_form(y) else (None, [y])
        if event is not None and len(sources) > 1:
            raise ValueError("with event=, y must be one column of times; pass just that")
        if twice := repeated(labels or []):
            raise ValueError(f"y has a repeated column name, {listing(twice)}; rename or drop one")
        return cls(
            labels or list(range(len(sources))),
            [row_values(source, "y", n_rows) for source in sources],
            None if event is None else row_values(event, "event", n_rows),
        )

    def filled(self) -> tuple[Self, Flags]:
        """Let a complete row stand in for each with a gap. Also return which those are."""
        columns = self.sources if self.event is None else [*self.sources, self.event]
        gaps = np.logical_or.reduce(list(map(is_missing, columns)))
        if gaps.all():
            raise ValueError("y is missing in every row; check the response column")
        if not gaps.any():
            return self, gaps
        rows = np.where(gaps, gaps.argmin(), np.arange(len(gaps)))
        event = None if self.event is None else take(self.event, rows)
        return replace(self, sources=[take(one, rows) for one in self.sources], event=event), gaps

    def encoded(self, rows: Indices, n_rows: int, task: str) -> tuple[Response, list[str]]:
        """Return the response, and the warnings that it gave."""
        if len(self.sources) > 1:
            return self._several(n_rows, task)
        response = encode_response(self.sources[0], n_rows, task)
        if self.event is None:
            return response, []
        if response.classes:
            raise ValueError("with event=, y must hold times, and it holds classes; give numbers")
        event = _events(self.event)
        if (count := np.count_nonzero(event[rows])) < _LEAST_EVENTS:
            raise ValueError(
                f"too few events: a test needs at least {_LEAST_EVENTS}, and there are {count}. "
                "Check that event is true where the event came"
            )
        return replace(response, event=event, n_codes=0), []

    def _several(self, n_rows: int, task: str) -> tuple[Response, list[str]]:
        outputs, names, constant = [], list[Hashable](), []
        for label, source in zip(self.labels, self.sources, strict=True):
            values = source.codes if isinstance(source, Coded) else source
            if (values == values[0]).all() and not is_missing(source).any():
                constant.append(label)
                continue
            try:
                one = encode_response(source, n_rows, task)
            except ValueError as error:
                raise ValueError(f"in the response {label!r}, {error}") from None
            outputs.append(one.values)
            names += [f"{label}={c}" for c in one.classes] if len(one.classes) > 2 else [label]
        if not 0 < len(names) <= MAX_CLASSES:
            raise ValueError(
                f"y has {len(names):,} responses that vary, and there must be 1 to "
                f"{MAX_CLASSES:,}; check that each column is a response"
            )
        messages = [f"left out the constant responses {listing(constant)}"] * bool(constant)
        if len(self.labels) == 2 and _EVENT_NAMES & {str(one).casefold() for one in self.labels}:
            messages.append(
                f"{listing(self.labels)} were read as two responses; for censored times, pass "
                "the times as y and the other as event="
            )
        response = Response(np.hstack(outputs), NUMBER, names=tuple(names))
        return response, [warn(message, DataWarning) for message in messages]


def _is_structured(y: Any) -> bool:
    return isinstance(y, np.ndarray) and y.dtype.names is not None


def _time_and_event(y: Any) -> tuple[Any, Any]:
    flags = [name for name in y.dtype.names if y.dtype[name].kind == "b"]
    others = [name for name in y.dtype.names if name not in flags]
    if len(flags) != 1 or len(others) != 1:
        raise ValueError(
            "a structured y must have two fields, as in scikit-survival: a boolean for the event, "
            "and the time. For several responses, pass a table"
        )
    return y[others[0]], y[flags[0]]


def _events(source: Source) -> Flags:
    field, column = encode("event", source, False)
    check_complete(column, "event")
    values = list(field.levels) or np.unique(column).tolist()
    if not set(values) <= {0, 1}:
        shown = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
        raise ValueError(
            f"event must be true or false, or 1 or 0, and it holds {listing(shown)}; say which "
            f"value is the event, as in event=(status == {shown[-1]!r})"
        )
    return np.array(values, bool)[column.astype(np.intp)] if field.levels else column == 1
