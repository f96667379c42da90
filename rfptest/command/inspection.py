"""`rfptest inspect`: how each column of a file is read."""

from argparse import Namespace

import numpy as np

from rfptest.command.arguments import in_flags
from rfptest.command.inputs import ODDITIES, open_file
from rfptest.data.oddities import oddity_of
from rfptest.data.sources import Coded, Source, is_missing
from rfptest.results.display.report import Report, shortened
from rfptest.support.words import joined

_KINDS = {"M": "dates", "m": "durations"}


def inspect(flags: Namespace) -> Report:
    """A column that cannot be read is shown with the reason, and does not stop the rest."""
    file = open_file(flags.file, flags)
    file.set_types()
    dropped = set(file.match(flags.drop, "--drop"))
    if flags.target:
        file.require(file.match(flags.target, "--target"))
    rows, doubts = [["column", "type", "range or levels", "gaps"]], {}
    for name in (name for name in file.names if name not in dropped):
        try:
            source = file.read(name)
        except ValueError as error:
            rows.append([name, "unreadable", "", ""])
            doubts[name] = [str(error)]
            continue
        kind, values = _described(source)
        kind = "labels" if name in file.categorical else kind
        rows.append([name, kind, values, f"{np.count_nonzero(is_missing(source)):,}"])
        doubts[name] = [ODDITIES[oddity]] if (oddity := oddity_of(name, source)) else []
    # What is to be said of several columns is said once.
    noted: dict[str, list[str]] = {}
    for name, own in doubts.items():
        for doubt in own:
            noted.setdefault(doubt, []).append(name)
    notes = [f"Note: {note}." for note in file.notes.all()]
    notes += [f"{joined(names, 8)}: {doubt}." for doubt, names in noted.items()]
    facts = [("Rows", f"{len(file.lines):,}"), ("Columns", f"{len(rows) - 1:,}")]
    return Report(str(flags.file), facts, rows, list(map(in_flags, notes)), n_text_columns=3)


def _described(source: Source) -> tuple[str, str]:
    if isinstance(source, Coded):
        levels = [shortened(str(cell), 14) for cell in source.cells[:200]]
        shown = joined((levels if source.ordered else sorted(levels))[:4], 4)
        kind = "ordered labels" if source.ordered else "labels"
        return kind, f"{len(source.cells):,}: {shown}{', ...' * (len(levels) > 4)}"
    known, kind = source[~is_missing(source)], _KINDS.get(source.dtype.kind, "numbers")
    if not len(known):
        return "empty", ""
    ends = np.array([known.min(), known.max()])
    if kind == "numbers":
        return kind, f"{ends[0]:.7g} to {ends[1]:.7g}"
    low, high = ends.astype(f"{source.dtype.kind}8[s]").tolist()
    return kind, f"{low} to {high}".replace(" 00:00:00", "")
