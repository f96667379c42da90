"""Opens a file of any kind, telling kinds apart by content and not by name."""

from dataclasses import replace
from typing import Any

from rfptest.files.arff import is_arff, read_arff
from rfptest.files.delimited import read_delimited
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import RawTable
from rfptest.files.rows import cleared, skipped
from rfptest.files.streams import Stream, opened
from rfptest.files.text import Text
from rfptest.files.transposed import transposed
from rfptest.files.typed import typed_reader
from rfptest.files.workbooks import read_workbook
from rfptest.support.progress import showing

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"PARE\x15": "Parquet with a password",
    b"\x1c\0\0\0\0\0\0\0ENCRYPTED": "from SPSS, with a password",
    b"\x89HDF": "HDF5 or NetCDF",
    b"SQLite format": "an SQLite database",
    b"MATLAB 5": "from MATLAB",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "packed with 7-Zip",
    b"Rar!": "packed with RAR",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b'[{"': "JSON",
    b'{"': "JSON",
}


def read_raw(path: Any, request: Request, notes: Notes) -> RawTable:
    """Read a file, or standard input for "-"."""
    with showing(True), opened(path, request.sheet) as stream:
        for start, what in _OTHER_FORMATS.items():
            if stream.head.startswith(start):
                raise ValueError(f"the file is {what}, which is not read; save it as CSV")
        if stream.head.startswith(_WORKBOOKS):
            request = replace(request, sheet=None) if stream.used_name else request
            table = cleared(read_workbook(stream.content(), request, notes), request, notes)
        elif reader := typed_reader(stream.head):
            table = reader(stream.content(), request, notes)
            table = table.keep(~skipped(table, request))
        elif request.sheet is not None and not stream.chose_member:
            raise ValueError("sheet= applies to workbooks, and this is not one; leave it out")
        else:
            table = _read_text(stream, request, notes)
    return transposed(table, request, notes) if request.transpose else table


def _read_text(stream: Stream, request: Request, notes: Notes) -> RawTable:
    arff = is_arff(stream.head)
    with Text(stream, request.encoding, notes, keeps_escapes=arff) as text:
        if not arff:
            return cleared(read_delimited(text, request, notes), request, notes)
        table = read_arff(text, notes)
        return table.keep(~skipped(table, request))
