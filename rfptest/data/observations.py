"""Options that say what a row is: a count over some exposure, late entry, or many observations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rfptest.data.containers import table_sources
from rfptest.data.encode import NUMBER, encode
from rfptest.data.forms import Given, special_form
from rfptest.data.response import Response, encode_clusters, row_values
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import listing

_MAX_COUNT = 1e15


def numbers_of(values: Any, role: str, n_rows: int, rows: Indices) -> Floats:
    """Return an option's number for each row. Only those of `rows` are checked."""
    if isinstance(values, str):
        raise TypeError(f"{role} takes a value for each row, as in table[{values!r}], not a name")
    if isinstance(values, int | float | np.number):
        values = np.full(n_rows, values)
    field, column = encode(role, row_values(values, role, n_rows), False)
    if field.levels:
        raise ValueError(f"{role} holds {listing(field.levels)}, and must hold numbers; convert it")
    column = column.astype(np.float64) + field.origin
    refuse(~np.isfinite(column), rows, f"{role} is missing or infinite", "drop those rows")
    return column


def refuse(faults: Any, rows: Indices, fault: str, cure: str) -> None:
    if len(found := rows[faults[rows]]):
        count = f" and {len(found) - 1:,} more" * (len(found) > 1)
        raise ValueError(f"{fault} in row {found[0]}{count}; {cure}")


def counts_of(values: Any, role: str, n_rows: int, rows: Indices) -> Floats:
    counts = numbers_of(values, role, n_rows, rows)
    is_count = (counts >= 0) & (counts <= _MAX_COUNT) & (counts == counts.round())
    refuse(~is_count, rows, f"{role} is no whole number of 0 or more", "correct it")
    return counts


def per_unit(
    given: Given, options: Mapping[str, Any], n_rows: int, rows: Indices
) -> tuple[Response, Indices] | None:
    """Return y over any exposure or trials, and the rows in which those are not 0."""
    named = [name for name in ("exposure", "trials") if name in options]
    task = options.get("task", "auto")
    if not named and task != "counts":
        return None
    per = (named or ["exposure"])[0]
    if len(named) > 1 or given.event is not None or task == "classification":
        raise ValueError(
            "y can be just one of these: a count with exposure, successes with trials, times with "
            "event, or classes; leave the other options out"
        )
    y = np.array([numbers_of(source, "y", n_rows, rows) for source in given.sources])
    refuse((y < 0).any(axis=0), rows, "y is a negative count", "correct it")
    if per == "trials":
        sizes = counts_of(options[per], per, n_rows, rows)
        refuse((y != y.round()).any(axis=0), rows, "y is no whole number", "give the successes")
        refuse((y > sizes).any(axis=0), rows, "y has more successes than trials", "correct it")
    else:
        sizes = numbers_of(options.get(per, 1), per, n_rows, rows)
        refuse(sizes < 0, rows, "exposure is negative", "give it as it is, and not its logarithm")
        refuse(y.any(axis=0) & (sizes == 0), rows, "exposure is 0 beside a count", "correct it")
    if not len(rows := rows[sizes[rows] > 0]):
        raise ValueError(f"{per} is 0 in every row; check that column")
    counted = np.full(n_rows, rows[0])  # A row that counts stands in for each that does not.
    counted[rows] = rows
    rates = replace(given, sources=list(y[:, counted] / sizes[counted]))
    response = rates.encoded(rows, n_rows, "regression")[0]
    return replace(response, per=per, sizes=sizes[counted]), rows


def with_entry(response: Response, entry: Any, rows: Indices) -> Response:
    if response.event is None:
        raise ValueError("entry goes with censored times; pass event= too, true for each event")
    entry = numbers_of(entry, "entry", len(response.values), rows)
    if response.field != NUMBER:
        entry -= response.field.origin
    refuse(entry > response.values[:, 0], rows, "entry is after the time in y", "correct it")
    refuse(
        (entry == response.values[:, 0]) & response.event,
        rows,
        "entry is at the very time of the event",
        "move the entry a little earlier, or drop the row",
    )
    return replace(response, entry=entry)


def has_rivals(response: Response, strata: Indices, rows: Indices) -> bool:
    """Tell whether any event has another row of its stratum at risk, or y is no censored time."""
    if response.event is None:
        return True
    # Complex numbers sort by stratum and then by time. At risk are those who came, less the gone.
    ends = strata[rows] + 1j * response.values[rows, 0]
    starts = strata[rows] + 1j * (
        ends.imag.min() - 1 if response.entry is None else response.entry[rows]
    )
    came, gone = (np.sort(one).searchsorted(ends[response.event[rows]]) for one in (starts, ends))
    return bool((came - gone > 1).any())


def groupings_of(clusters: Any, n_rows: int) -> list[Indices]:
    """Number the clusters of each grouping, the coarsest first."""
    sources: list[Any]
    if isinstance(clusters, list | tuple) and 1 < len(clusters) < n_rows:
        sources = list(clusters) if all(np.ndim(one) == 1 for one in clusters) else [clusters]
    elif isinstance(clusters, Mapping) or special_form(clusters) == "several responses":
        sources = table_sources(clusters, "clusters")[1]
    else:
        sources = [clusters] * (clusters is not None)
    return sorted((encode_clusters(source, n_rows) for source in sources), key=np.max)
