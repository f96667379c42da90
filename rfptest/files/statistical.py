"""Reads the files of SPSS, Stata and SAS, with pyreadstat."""

import codecs
import io
import re
from typing import Any

from rfptest.data.containers import vector_source
from rfptest.data.sources import Coded, Source
from rfptest.files.labels import with_labels
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import check_size
from rfptest.files.streams import read_by_library
from rfptest.files.words import as_moments

_DAY = 86_400
# The second from which each program counts, as seconds since 1970.
_ORIGINS = {"SPSS": -141_428 * _DAY, "Stata": -3653 * _DAY, "SAS": -3653 * _DAY}
# Only its display format tells a time from a number. Each pattern has the seconds in a unit, and
# whether it is a date or a duration. The first that matches holds.
_TIMES: dict[str, list[tuple[str, float, bool]]] = {
    "SPSS": [
        (r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*", 1, True),
        (r"[DM]?TIME[\d.]*", 1, False),
    ],
    "Stata": [
        (r"%-?t[cC](HH|Hh|hH|hh|MM|mm|SS|ss|am|AM|[:._s])+", 1e-3, False),
        (r"%-?t[cC].*", 1e-3, True),
        (r"%-?t?d.*", _DAY, True),
    ],
    "SAS": [
        (r"(DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM[A-Z]*|(E|B|IS)8601D[NTXZ])[\d.]*", 1, True),
        (r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIME|(E|B|IS)8601T[MXZ])[\d.]*", 1, False),
        (
            r"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN"
            r"|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*|(E|B|IS)8601DA)[\d.]*",
            _DAY,
            True,
        ),
    ],
}


def statistical_columns(
    kind: str, function: str, content: bytes, request: Request, notes: Notes
) -> list[tuple[str, Source]]:
    """`function` names pyreadstat's reader."""
    import pyreadstat

    def read(encoding: str | None) -> Any:
        # pyreadstat's own dates wrap at 24 hours, and hide the codes that are declared missing.
        options: dict[str, Any] = {"disable_datetime_conversion": True}
        if encoding and function != "read_por":  # It needs iconv's name, not Python's.
            options["encoding"] = codecs.lookup(encoding).name.replace("iso8", "iso-8")
        if function == "read_sav":
            options["user_missing"] = True
        reader = getattr(pyreadstat, function)
        about = reader(io.BytesIO(content), metadataonly=True, **options)[1]
        check_size((about.number_rows or 0) * about.number_columns, 40)
        return reader(io.BytesIO(content), **options)

    with read_by_library(f"{kind} file"):
        try:
            frame, about = read(request.encoding)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if request.encoding or not re.search("encoding|decode", str(error)):
                raise
            frame, about = read("cp1252")
            notes.add("read the text as Windows-1252; if names look wrong, pass encoding=")
    columns = []
    for name, column in frame.items():
        # Whole numbers with a gap among them come as objects.
        source = vector_source(column.mask(column == "").infer_objects(), "a column")
        labels = about.variable_value_labels.get(name, {})
        missing = [(one["lo"], one["hi"]) for one in about.missing_ranges.get(name, ())]
        ordered = about.variable_measure.get(name) == "ordinal"
        source = with_labels(name, source, labels, missing, request, notes, ordered)
        columns.append((name, _timed(kind, about.original_variable_types.get(name) or "", source)))
    return columns


def _timed(kind: str, display: str, source: Source) -> Source:
    for pattern, unit, is_date in _TIMES[kind]:
        if not isinstance(source, Coded) and re.fullmatch(pattern, display):
            seconds = source.astype(float) * unit + is_date * _ORIGINS[kind]
            return as_moments(seconds, "M8[us]" if is_date else "m8[us]")
    return source
