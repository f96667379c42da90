"""Tells columns that are unlikely to be features."""

import math
from typing import Literal
from unicodedata import normalize

import numpy as np

from rfptest.data.sources import Coded, Source, is_missing, length

Oddity = Literal["constant", "identifier", "free text", "spelling"]


def oddity_of(name: str, source: Source) -> Oddity | None:
    if not isinstance(source, Coded) and source.dtype.kind == "f" and len(source) > 1:
        gap = float(source[1]) - float(source[0])
        if math.isfinite(gap) and not gap.is_integer():  # Two rows settle most columns.
            return None
    present = ~is_missing(source)
    values = (source.codes if isinstance(source, Coded) else source)[present]
    distinct = np.unique(values)
    if len(distinct) + (not present.all()) <= 1:
        return "constant"
    if not isinstance(source, Coded):
        if values.dtype.kind not in "fiu" or len(distinct) < 10 or not np.isfinite(distinct).all():
            return None
        steps = np.diff(distinct.astype(float))
        # Rows that were left out make some gaps in a counter.
        counts_up = len(distinct) > 0.9 * max(length(source), steps.sum() + 1)
        named = ["", *name.casefold().replace("_", " ").split()][-1] in (
            "id",
            "number",
            "no",
            "no.",
        )
        return "identifier" if (counts_up or named) and (steps == np.round(steps)).all() else None
    labels = [str(cell) for cell in source.cells]
    words = np.mean([len(label.split()) for label in labels])
    if words >= 4 and len(labels) > max(3, len(values) / 20):
        return "free text"
    if len(labels) > max(10, len(values) / 2):
        return "identifier"
    if len({normalize("NFKC", label).casefold().rstrip(".") for label in labels}) < len(labels):
        return "spelling"
    return None
