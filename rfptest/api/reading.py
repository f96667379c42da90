"""Gives Python a file's table, just as the command reads it."""

import os
from typing import Any, Unpack

from rfptest.api.options import check_options, lists_options
from rfptest.data.sources import Coded, Source, code_array
from rfptest.files.options import ReadOptions, Request
from rfptest.files.raw import as_name
from rfptest.support.checks import DataWarning, warn
from rfptest.support.progress import shows_progress

# The keys, in a frame's attrs, of the notes on how it was read, and of the file's name.
READING_NOTES, FILE_NAME = "rfptest_notes", "rfptest_file"
_MANY_LABELS = 1000


@shows_progress
@lists_options(ReadOptions)
def read_table(path: Any, target: str | None = None, **options: Unpack[ReadOptions]) -> Any:
    """Read a file into a pandas frame, with a `DataWarning` for each thing left out or guessed.

    Numbers become floats, and labels categories; or text, if they are many and mostly unique.

    Parameters
    ----------
    path
        Delimited text, a workbook, or a Parquet, Feather, SPSS, Stata, SAS, R or ARFF file. It
        may be packed with gzip, bz2, xz or zip.
    target
        The response's column. It helps to find the header and the sheet, and rows in which it is
        missing are left out.
    """
    import pandas as pd

    from rfptest.files.joined import open_columns

    check_options("read_table", options, ReadOptions)
    request = Request.of({**options, "target": None if target is None else as_name(target)})
    file = open_columns(path, request)
    file.set_types()
    dropped = set(file.match(request.drop, "drop="))
    if request.target is not None:
        file.require(file.match([request.target], "target"))

    def column(name: str) -> Any:
        source: Source = file.read(name)
        if name in file.categorical and not isinstance(source, Coded):
            source = code_array(source)
        if not isinstance(source, Coded):
            return source if source.flags.writeable else source.copy()
        if len(source.cells) > max(_MANY_LABELS, len(source.codes) / 2) and not source.ordered:
            return pd.Series(source.cells).array.take(source.codes, allow_fill=True)
        return pd.Categorical.from_codes(source.codes, source.cells, source.ordered)

    frame = pd.DataFrame({n: column(n) for n in file.names if n not in dropped}, copy=False)
    frame.attrs[READING_NOTES] = [warn(note, DataWarning) for note in file.notes.all()]
    frame.attrs[FILE_NAME] = file_name(path)
    return frame


def file_name(path: Any) -> str:
    """Name a file without its folders, which are nothing to the reader of a report."""
    is_named = isinstance(path, str | os.PathLike) and path != "-"
    return os.path.basename(path) if is_named else "a stream"
