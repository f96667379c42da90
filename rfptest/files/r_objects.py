"""Finds the tables in an R file, and reads each column by its class.

rdata parses the file. Only the chosen table is converted, so a function or a model that was
saved beside it is never in the way.
"""

import codecs
import zoneinfo
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.data.sources import Coded, Source, code_cells
from rfptest.files.labels import with_labels
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import Unreadable
from rfptest.files.streams import chosen, read_by_library
from rfptest.files.words import as_moments

Column = tuple[str, Source | Unreadable]

_SECONDS = {"Date": 86_400, "POSIXct": 1, "nanotime": 1e-9}
_MARKED = {8: "utf-8", 4: "latin-1"}  # R's flags on a string
# The base namespace, and the value of an argument that was never evaluated. Neither has content.
_BARE_TYPES = (250, 252)
_REFUSED = {"VEC": "a list", "CPLX": "complex numbers", "RAW": "raw bytes"}


def r_columns(content: bytes, request: Request, notes: Notes) -> list[Column]:
    import rdata

    # rdata lacks two types that fitted models hold, and would refuse the whole workspace.
    types = rdata.parser.RObjectType
    types._missing_ = lambda code: types.NILVALUE if code in _BARE_TYPES else None
    is_one = not content.startswith(b"RD")
    with read_by_library("R file"):
        parsed = rdata.parser.parse_data(content, extension=".rds" if is_one else ".rda")
        reader = _Reader(request.encoding or _native(parsed.extra.encoding), request, notes)
        tables = reader.tables(parsed.object)
    table = tables[chosen(list(tables), request.sheet, "data frame")]
    with read_by_library("R file"):
        return list(reader.columns("", table))


def _native(name: str | None) -> str:
    """Return the writer's own encoding. One that had only ASCII has passed UTF-8 through."""
    try:
        name = codecs.lookup(name or "ascii").name
    except LookupError:
        return "utf-8"
    return "utf-8" if name == "ascii" else name


def _resolved(one: Any) -> Any:
    return one.referenced_object or one


def _kind(one: Any) -> str:
    return str(one.info.type.name)


class _Reader:
    def __init__(self, encoding: str, request: Request, notes: Notes) -> None:
        self._encoding, self._request, self._notes = encoding, request, notes

    def tables(self, top: Any) -> dict[str, Any]:
        """A file holds one object, a workspace of named ones, or a named list."""
        if self._is_table(top):
            return {"table": top}
        named = self._pairs(top)
        if _kind(top) == "VEC":
            named = dict(zip(self._attribute(top, "names"), top.value, strict=False))
        return {name: one for name, one in named.items() if self._is_table(one)}

    def columns(self, name: str, one: Any) -> Iterator[Column]:
        """A frame or matrix inside a frame gives several columns, named as R prints them."""
        prefix = f"{name}." if name else ""
        if "data.frame" in self._attribute(one, "class"):
            for own, part in zip(self._attribute(one, "names"), one.value, strict=True):
                yield from self.columns(prefix + (own or ""), _resolved(part))
        elif "POSIXlt" in self._attribute(one, "class"):
            yield name, self._moments(one)
        elif _kind(one) not in ("LGL", "INT", "REAL", "STR"):
            yield name, Unreadable(_REFUSED.get(_kind(one), "R objects"))
        elif self._has_slots(one):
            yield name, Unreadable(f"objects of the class {self._attribute(one, 'class')[0]}")
        elif len(shape := self._attribute(one, "dim")) > 2:
            yield name, Unreadable(f"an array of {len(shape)} dimensions")
        elif len(shape) == 2 and (shape[1] != 1 or not name):
            labels = self._pairs(one.attributes).get("dimnames")
            names = self._values(labels.value[1]) if labels else []
            for j, own in enumerate(names or map(str, range(shape[1]))):
                values = one.value[j * shape[0] : (j + 1) * shape[0]]
                yield from self._vector(prefix + (own or ""), replace(one, value=values))
        else:
            yield from self._vector(name, one)

    def _vector(self, name: str, one: Any) -> Iterator[Column]:
        classes = self._attribute(one, "class") + self._attribute(one, ".S3Class")
        source: Source
        if "factor" in classes:
            # A level may be NA, or be repeated.
            levels = code_cells(self._attribute(one, "levels"))
            codes = np.r_[-1, levels.codes][np.ma.filled(one.value, 0)]
            source = Coded(levels.cells, codes, declared=True, ordered="ordered" in classes)
        elif _kind(one) == "STR":
            source = code_cells(self._values(one))
        elif _kind(one) == "LGL":
            has_gaps = np.ma.is_masked(one.value)
            source = code_cells(one.value.tolist()) if has_gaps else np.asarray(one.value)
        else:
            source = _numbers(one.value, classes)
        if "haven_labelled" in classes:
            coded = self._pairs(one.attributes).get("labels")
            pairs = (self._values(coded), self._attribute(coded, "names")) if coded else ([], [])
            missing = [(code, code) for code in self._attribute(one, "na_values")]
            missing += filter(None, [tuple(self._attribute(one, "na_range"))])
            labels = dict(zip(*pairs, strict=True))
            source = with_labels(name, source, labels, missing, self._request, self._notes)
        yield name, source

    def _has_slots(self, one: Any) -> bool:
        """An S4 object, such as lubridate's Period, may keep parts of its values beside them."""
        slots = self._pairs(one.attributes)
        is_s4 = "class" in slots and bool(self._attribute(slots["class"], "package"))
        return is_s4 and any(
            _kind(slot) == "REAL" and len(slot.value) == len(one.value) for slot in slots.values()
        )

    def _is_table(self, one: Any) -> bool:
        is_frame = "data.frame" in self._attribute(one, "class")
        return is_frame or len(self._attribute(one, "dim")) == 2

    def _pairs(self, cell: Any) -> dict[str, Any]:
        """Return the named entries of a pairlist."""
        found = {}
        while cell is not None and _kind(cell) == "LIST":
            if cell.tag is not None:
                found[self._text(_resolved(cell.tag).value) or ""] = _resolved(cell.value[0])
            cell = cell.value[1]
        return found

    def _attribute(self, one: Any, name: str) -> list[Any]:
        found = self._pairs(one.attributes).get(name)
        return [] if found is None else self._values(found)

    def _values(self, one: Any) -> list[Any]:
        if _kind(one) == "STR":
            return [self._text(cell) for cell in one.value]
        return one.value.tolist() if isinstance(one.value, np.ndarray) else []

    def _text(self, cell: Any) -> str | None:
        """rdata's own decoding warns of each faulty string."""
        if cell.value is None:
            return None
        marked = next((name for flag, name in _MARKED.items() if cell.info.gp & flag), None)
        try:
            return cell.value.decode(marked or self._encoding)
        except UnicodeDecodeError:
            self._notes.add("read some text as Windows-1252; if it is not, pass encoding=")
            return cell.value.decode("cp1252", "replace")

    def _moments(self, one: Any) -> Source:
        """A POSIXlt is a list of the fields of a clock, in a time zone."""
        import pandas as pd

        field = {
            name: np.ma.filled(np.ma.asarray(_resolved(part).value).astype(float), np.nan)
            for name, part in zip(self._attribute(one, "names"), one.value, strict=True)
            if name != "zone"
        }
        months = np.nan_to_num(12 * (field["year"] - 70) + field["mon"]).astype(np.int64)
        starts = months.view("M8[M]").astype("M8[s]").view(np.int64)
        hours = 24 * (field["mday"] - 1) + field["hour"]
        moments = as_moments(starts + 3600 * hours + 60 * field["min"] + field["sec"], "M8[us]")
        if (zone := [*self._attribute(one, "tzone"), ""][0]) not in zoneinfo.available_timezones():
            return moments
        local = pd.DatetimeIndex(moments).tz_localize(zone, field["isdst"] > 0, "shift_forward")
        return local.tz_convert(None).to_numpy()


def _numbers(values: Any, classes: list[str]) -> Source:
    if "integer64" in classes:  # Its bits are kept in a double, and the least stands for NA.
        whole = np.asarray(values, np.float64).view(np.int64)
        values = np.ma.masked_equal(whole, np.iinfo(np.int64).min)
    if np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    values = np.asarray(values)
    for unit in filter(None, map(_SECONDS.get, classes)):
        return as_moments(values * float(unit), "M8[us]")
    return values.astype(values.dtype.newbyteorder("="), copy=False)
