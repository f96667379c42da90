"""Censored times for the models that predict them, and their Nelson-Aalen estimate."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rfptest.data.containers import vector_source
from rfptest.data.encode import encode
from rfptest.data.sources import is_missing
from rfptest.support.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Censored:
    times: Floats
    events: Flags

    @classmethod
    def of(cls, y: Any, event: Any = None) -> Self:
        """Read times and `event`, or scikit-survival's records of a status and a time."""
        if names := getattr(getattr(y, "dtype", None), "names", None):
            if event is not None:
                raise ValueError("y holds the events already; leave event out")
            if len(names) != 2 or y.ndim != 1:
                raise ValueError("y must have one record a row, of just the status and the time")
            event, y = (y[name] for name in names[:: -1 if y.dtype[1].kind == "b" else 1])
        elif event is None:
            raise ValueError(
                "y must be a structured array of the status and the time, as from "
                'numpy.rec.fromarrays([status, time], names="status,time")'
            )
        times, status = _numbers(y, "time"), _numbers(event, "status")
        if len(times) != len(status):
            raise ValueError(f"there are {len(times):,} times, and {len(status):,} of the status")
        _refuse(~np.isfinite(times) | (times < 0), times, "time", "a number from 0 up; correct it")
        cure = "true or false, or 1 or 0; say which value is the event, as in status == 2"
        _refuse((status != 0) & (status != 1), status, "status", cure)
        if not status.any():
            raise ValueError("every row is censored; check that the status is true for an event")
        return cls(times, status == 1)

    def nelson_aalen(self, weights: Floats | None) -> tuple[Floats, Indices, Floats]:
        """Return the distinct times, each row's place among them, and the cumulative hazard."""
        weights = np.ones(len(self.times)) if weights is None else weights
        if not weights[self.events].any():
            raise ValueError("every event has weight 0; check sample_weight")
        times, places = np.unique(self.times, return_inverse=True)
        at_risk = np.bincount(places, weights)[::-1].cumsum()[::-1]
        hazards = np.bincount(places, weights * self.events) / np.where(at_risk > 0, at_risk, 1)
        return times, places, hazards.cumsum()


def _numbers(values: Any, name: str) -> Floats:
    if type(values) is np.ndarray and values.dtype.kind in "biuf" and values.ndim == 1:
        return values.astype(float)
    source = vector_source(values, f"the {name}")
    if (gaps := is_missing(source)).any():
        raise ValueError(f"the {name} is missing in row {gaps.argmax()}; fill it or drop the row")
    field, column = encode(name, source, False)
    if words := [one for one in field.levels if not isinstance(one, int | float)]:
        row = int((column == field.levels.index(words[0])).argmax())
        raise ValueError(
            f"the {name} in row {row} is {words[0]!r}; give times as numbers, and the status as "
            "true for an event"
        )
    if field.kind == "time":
        raise ValueError(f"the {name} holds dates or durations; give a number, such as of days")
    if field.levels:
        return np.array(field.levels, float)[column.astype(np.intp)]
    return np.asarray(column, float) + field.origin


def _refuse(wrong: Flags, values: Floats, name: str, rule: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        shown = "missing" if np.isnan(values[row]) else f"{values[row]:g}"
        raise ValueError(f"the {name} in row {row} is {shown}, and must be {rule}")
