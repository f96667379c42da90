"""Applies the value labels and declared missing values of SPSS, Stata and R's haven."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.data.sources import Coded, Source, code_array
from rfptest.files.notes import Notes
from rfptest.files.options import Request
from rfptest.files.raw import as_name


def with_labels(
    name: str,
    source: Source,
    labels: Mapping[Any, str],
    missing: Sequence[tuple[Any, ...]],
    request: Request,
    notes: Notes,
    ordered: bool = False,
) -> Source:
    """`missing` lists ranges of codes, each as its lowest and highest."""
    is_text = isinstance(source, Coded)
    labels = {code: label for code, label in labels.items() if as_name(label)}
    if not (labels or missing) or not (isinstance(source, Coded) or source.dtype.kind in "fiu"):
        return source
    coded = source if isinstance(source, Coded) else code_array(source)
    declared = [_is_among(cell, missing) for cell in coded.cells]
    if count := np.r_[declared, 0][coded.codes].sum():
        notes.about(name, int(count), "took declared codes as missing", "the file says so")
    # The user may name a code, which its label would hide.
    gone = np.array([as_name(cell) in request.na for cell in coded.cells], bool)
    gone |= np.array(declared, bool)
    cells = [cell for cell, flag in zip(coded.cells, gone, strict=True) if not flag]
    codes = np.r_[np.where(gone, -1, np.cumsum(~gone) - 1), -1][coded.codes]
    coded = replace(coded, cells=cells, codes=codes)
    plain = coded if isinstance(source, Coded) else np.where(codes < 0, np.nan, source)
    if not labels or name in request.numeric:
        return plain
    if not is_text and any(cell not in labels for cell in cells):
        for code, cell in enumerate(cells):
            if cell in labels:
                what = f"kept {as_name(cell)}, labelled {labels[cell]!r}, as a number"
                cure = f"na=[{as_name(cell)}] makes it missing"
                notes.about(name, np.sum(codes == code), what, cure)
        return plain
    # Codes that share a label stay apart.
    uses = Counter(as_name(labels.get(cell, cell)) for cell in cells)
    named = {cell: labels.get(cell, cell) for cell in sorted(cells)}
    levels = [
        label if uses[as_name(label)] == 1 else f"{label} ({as_name(cell)})"
        for cell, label in named.items()
    ]
    places = np.array([*map(list(named).index, cells), -1])
    notes.about(name, np.sum(codes >= 0), "used the value labels", "numeric= keeps the codes")
    return Coded(levels, places[codes], declared=True, ordered=ordered)


def _is_among(cell: Any, ranges: Sequence[tuple[Any, ...]]) -> bool:
    kind = str if ranges and isinstance(ranges[0][0], str) else int | float
    return isinstance(cell, kind) and any(low <= cell <= high for low, high in ranges)
