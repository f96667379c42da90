"""Turns one column into the floats that the engine reads."""

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from dataclasses import field as declare
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rfptest.data._codes import find_levels, place_among
from rfptest.data.bands import are_levels, as_bands
from rfptest.data.cells import Spelling, StrayCellError, interpret
from rfptest.data.sources import Coded, Source, code_array
from rfptest.support.arrays import Floats
from rfptest.support.checks import DataWarning, warn
from rfptest.support.limits import MAX_LEVELS

Kind = Literal["number", "time", "ordered", "categorical"]

_IN_PYTHON = Spelling()
_NATIVE_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
# Whole numbers written as text are taken for codes; with more than this many, we say so.
_FEW_CODES = 20


@dataclass(frozen=True)
class Field:
    """How a column is encoded, kept so that new rows can be encoded alike.

    Labels become their place in `levels`, times become seconds since 1970, and a
    missing value is NaN. A categorical level that is not in `levels` is len(levels).
    """

    kind: Kind = "number"
    levels: tuple[Any, ...] = ()
    origin: int = 0
    """Subtracted from integers too large for a float to hold exactly."""
    is_duration: bool = False
    """Its times are lengths of time, and no dates."""
    first: Any = declare(default=None, compare=False)
    """The level that came first, if its type declared them. Estimates compare the rest with it."""

    @property
    def classes(self) -> tuple[Any, ...]:
        """The levels, if they are unordered."""
        return self.levels if self.kind == "categorical" else ()

    @property
    def n_levels(self) -> int:
        """The engine's count: 0 for an ordered column."""
        return max(len(self.levels), 1) if self.kind == "categorical" else 0


NUMBER = Field()


def encode(
    name: Hashable, source: Source, categorical: bool, is_response: bool = False
) -> tuple[Field, Floats]:
    """Choose a column's encoding, and apply it."""
    if not isinstance(source, Coded):
        if not categorical and source.dtype in _NATIVE_FLOATS:
            return NUMBER, source
        if not categorical:
            field = _array_field(source)
            return field, _floats(source, field.origin)
        if found := find_levels(source):
            return Field("categorical", found[0]), found[1]
        source = code_array(source)
    if source.ordered and not categorical:
        field = Field("ordered", tuple(source.cells))
    else:
        if not categorical and not source.declared:
            try:
                reading = interpret(name, source.cells, source.codes, _IN_PYTHON)
            except StrayCellError:
                if bands := as_bands(source):
                    return encode(name, bands, categorical)
                if is_response or not are_levels(source):  # A guess must not change the task.
                    raise
                reading = None
            if reading is not None and not _are_codes(name, source.cells):
                return Field(reading.kind), np.append(reading.values, np.nan)[source.codes]
        levels = used_levels(name, source)
        declared = source.declared and bool(levels)
        first = source.cells[source.codes[source.codes >= 0].min()] if declared else None
        field = Field("categorical", levels, first=first)
    return field, encode_like(name, source, field)


def encode_like(name: Hashable, source: Source, field: Field) -> Floats:
    """Encode new rows of a column as its training rows were."""
    if field is NUMBER and not isinstance(source, Coded) and source.dtype in _NATIVE_FLOATS:
        return source
    if field.kind in ("ordered", "categorical"):
        unseen = field.n_levels if field.kind == "categorical" else np.nan
        if not isinstance(source, Coded):
            placed = place_among(source, field.levels, unseen)
            if placed is not None:
                return placed
        coded = source if isinstance(source, Coded) else code_array(source)
        places = {level: place for place, level in enumerate(field.levels)}
        if places and coded.cells and _kinds(coded.cells).isdisjoint(_kinds(field.levels)):
            raise ValueError(
                f"column {name!r} holds values like {coded.cells[0]!r}, but held ones like "
                f"{field.levels[0]!r} in training; give it one type in both tables"
            )
        table = np.array([*(places.get(cell, unseen) for cell in coded.cells), np.nan], np.float32)
        return table[coded.codes]
    kind: Kind = "categorical"
    if not isinstance(source, Coded):
        kind = "time" if source.dtype.kind in "Mm" else "number"
        values = _floats(source, field.origin)
    elif reading := interpret(name, source.cells, source.codes, _IN_PYTHON):
        kind, values = reading.kind, np.append(reading.values - field.origin, np.nan)[source.codes]
    if kind == "categorical" or (kind != field.kind and not np.isnan(values).all()):
        raise ValueError(
            f"column {name!r} held {field.kind}s in training, but does not here; "
            "give it one type in both tables"
        )
    return values


def used_levels(name: Hashable, coded: Coded) -> tuple[Any, ...]:
    """Return the levels that occur, sorted, so that their given order plays no part."""
    counts = np.bincount(np.add(coded.codes, 1, dtype=np.intp), minlength=len(coded.cells) + 1)
    levels = [cell for cell, count in zip(coded.cells, counts[1:], strict=True) if count]
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"column {name!r} has {len(levels):,} levels, and the limit is {MAX_LEVELS:,}; "
            "drop it, or merge rare levels"
        )
    try:
        return tuple(sorted(levels))
    except TypeError:
        return tuple(sorted(levels, key=repr))


def _kinds(cells: Any) -> set[str]:
    return {
        "text" if isinstance(cell, str) else "number" if isinstance(cell, numbers.Real) else "other"
        for cell in cells
    }


def _are_codes(name: Hashable, cells: list[Any]) -> bool:
    if not cells or not all(isinstance(cell, str) and cell.isdigit() for cell in cells):
        return False
    if len(cells) > _FEW_CODES:
        warn(
            f"column {name!r} holds digits as text, so it is read as {len(cells)} categories; "
            "convert it if it holds numbers, or make it categorical to confirm",
            DataWarning,
        )
    return True


def _array_field(array: NDArray[Any]) -> Field:
    if array.dtype.kind in "Mm":
        return Field("time", is_duration=array.dtype.kind == "m")
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8 and len(array):
        low, high = int(array.min()), int(array.max())
        if max(high, -low) > 2**53 > high - low:
            return Field(origin=low)
    return NUMBER


def _floats(array: NDArray[Any], origin: int) -> Floats:
    if origin:
        # Halves keep the low digits of a 64-bit integer, whatever its sign or type.
        high, low = np.divmod(array, 2**32) if array.dtype.itemsize == 8 else (0, array)
        return (np.asarray(high, float) - (origin >> 32)) * 2**32 + (low - float(origin % 2**32))
    if array.dtype in _NATIVE_FLOATS:
        return array
    if array.dtype.kind == "M":
        array = array.astype("M8[us]") - np.datetime64(0, "us")
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    return array.astype(np.float32 if array.dtype.itemsize <= 2 else np.float64)
