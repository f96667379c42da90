"""Checks and encodes all the data of one call."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest.data.alignment import check_aligned
from rfptest.data.copies import count_copies
from rfptest.data.forms import Given
from rfptest.data.observations import counts_of, groupings_of, has_rivals, per_unit, with_entry
from rfptest.data.places import encode_places
from rfptest.data.response import (
    encode_clusters,
    encode_response_like,
    encode_weights,
)
from rfptest.data.study import MIN_ROWS, Part, Study, weighted_rows
from rfptest.data.table import encode_table, encode_table_like
from rfptest.support.arrays import Floats, Indices
from rfptest.support.checks import DataWarning, listing, warn
from rfptest.support.limits import check_memory

MIN_CLUSTERS = 10
# A table of counts is expanded to about so many rows at most.
_MOST_ROWS = 50_000
_BY_ROW = ("sample_weight", "clusters", "time", "coordinates", "event")
_BY_ROW_TOO = ("exposure", "trials", "frequency", "entry", "strata")


def load_study(X: Any, y: Any, options: Mapping[str, Any], skip_gaps: bool = False) -> Study:
    """Check and encode X, y, and the options that carry data. `skip_gaps` are those in y."""
    table = encode_table(X, options.get("categorical"))
    weights = encode_weights(options.get("sample_weight"), table.n_rows)
    rows, cautions = weighted_rows(table.n_rows, weights), []
    given = Given.of(y, options.get("event"), table.n_rows)
    n_gaps = 0
    if skip_gaps:
        given, gaps = given.filled()
        if n_gaps := int(np.count_nonzero(gaps[rows])):
            message = f"left out {n_gaps:,} of {len(rows):,} rows, in which the response is missing"
            rows, cautions = rows[~gaps[rows]], [warn(message, DataWarning)]
    frequency, n_rows = None, table.n_rows
    if "frequency" in options:
        frequency = counts_of(options["frequency"], "frequency", n_rows, rows)
        rows = rows[frequency[rows] > 0]
    _check_rows(rows, frequency, weights is not None)
    if rates := per_unit(given, options, n_rows, rows):
        if empty := len(rows) - len(rates[1]):
            message = f"left out {empty:,} of {len(rows):,} rows, whose {rates[0].per} is 0"
            cautions.append(warn(message, DataWarning))
        (response, rows), warned = rates, list[str]()
        _check_rows(rows, frequency, weights is not None)
    else:
        response, warned = given.encoded(rows, n_rows, options.get("task", "auto"))
    if "entry" in options:
        response = with_entry(response, options["entry"], rows)
    data = Part(table, response, weights, rows)
    groupings = groupings_of(options.get("clusters"), n_rows)
    strata = encode_clusters(options["strata"], n_rows, "strata") if "strata" in options else None
    study = Study(
        data,
        groupings[0] if groupings else None,
        _test_set(data, options),
        places=encode_places(options.get("time"), options.get("coordinates"), n_rows),
        n_left_out=n_gaps,
        finer=tuple(groupings[1:]),
        strata=strata,
        covariates=table.names.find_all(options.get("covariates", ()), "covariates"),
        frequency=frequency,
    )
    _check_design(study)
    cautions += [
        *warned,
        *check_aligned(X, "X", {"y": y, **_named(options, *_BY_ROW, *_BY_ROW_TOO)}),
        *check_aligned(options.get("X_test"), "X_test", _named(options, "y_test", "test_weight")),
        *_check_copies(study),
    ]
    study = replace(study, cautions=tuple(cautions))
    return study if frequency is None else _observations(study, frequency, options)


def _check_rows(rows: Indices, frequency: Floats | None, is_weighted: bool) -> None:
    if (count := len(rows) if frequency is None else int(frequency[rows].sum())) < MIN_ROWS:
        counted = " with a positive weight" * is_weighted
        raise ValueError(
            f"too few rows: a test needs at least {MIN_ROWS} samples{counted}, "
            f"and X has {count} sample{'s' * (count != 1)}"
        )


def _check_design(study: Study) -> None:
    table, rows = study.data.table, study.data.rows
    for grouping in study.groupings:
        if (count := len(np.unique(grouping[rows]))) < MIN_CLUSTERS:
            cure = "With so few, pass them as strata instead, which compares rows within each"
            if study.strata is not None:
                cure += (
                    ". If they are sampling units that are numbered anew in each of the strata, "
                    "nest them: pass one label that joins the stratum and the unit"
                )
            raise ValueError(
                f"too few clusters: a test needs at least {MIN_CLUSTERS}, and there are {count}. "
                + cure
            )
    if len(study.covariates) == table.n_columns:
        names = listing(table.names.labels)
        raise ValueError(f"covariates names every column, {names}; leave at least one to test")
    if study.strata is not None and not has_rivals(study.data.response, study.strata, rows):
        raise ValueError(
            "no event has another row at risk in its own stratum, so no rows can be compared; "
            "merge the strata or, if they are patients or sites, pass them as clusters="
        )
    if study.strata is not None and study.data.response.event is None:
        strata, y = study.strata[rows], study.data.response.values[rows]
        _, firsts, places = np.unique(strata, return_index=True, return_inverse=True)
        if (y == y[firsts[places]]).all():
            raise ValueError(
                "y is the same throughout each of the strata, so no rows can be compared; if they "
                "are patients or sites, pass them as clusters="
            )


def _observations(study: Study, frequency: Floats, options: Mapping[str, Any]) -> Study:
    """Return a row for each observation of a table of counts or, if they are many, for several."""
    rows = study.data.rows
    counts = copies = frequency[rows]
    if counts.sum() > (most := max(_MOST_ROWS, 2 * len(rows))) and options.get("approximate", True):
        # Half of the rows are shared out evenly, so that rare observations keep a row each. Not in
        # time or space, whose covariance is fitted without weights.
        even = 0 if study.places.axes else 0.5
        shares = even / len(rows) + (1 - even) * counts / counts.sum()
        copies = np.minimum(counts, np.ceil(most * shares))
    cure = "leave approximate out, so that a row can stand for several"
    check_memory(8 * copies.sum() * (study.data.table.n_columns + 4), "the observations", cure)
    if (copies < counts).any():
        repeats, weights = study.data.spread(counts / copies), study.data.weights
        data = replace(study.data, weights=repeats if weights is None else repeats * weights)
        study = replace(study, data=data, counted=study.copied(), repeats=repeats)
    study = study.only(np.repeat(rows, copies.astype(np.intp))).copied()
    return replace(study, frequency=None, n_table_rows=len(rows))


def _named(options: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: options.get(name) for name in names}


def _check_copies(study: Study) -> list[str]:
    data, test, messages = study.data, study.test, []
    is_plain = study.is_independent and study.frequency is None
    if is_plain and (count := count_copies(_columns(data), data.rows)):
        messages.append(
            f"{count:,} of the {len(data.rows):,} rows are copies of others, which makes p-values "
            "too small; drop the copies, or pass clusters= with one ID for a row and its copies"
        )
    if test is not None:
        joined = _Joined(_columns(data), _columns(test))
        rows = np.concatenate([data.rows, test.rows + data.table.n_rows])
        if count := count_copies(joined, rows, len(data.rows)):
            messages.append(
                f"{count:,} of the {len(test.rows):,} test rows are copies of training rows, which "
                "makes p-values too small; take them out of X_test"
            )
    return [warn(message, DataWarning) for message in messages]


def _columns(part: Part) -> list[Floats]:
    y = part.response.values
    outputs = [y.argmax(axis=1) * 1.0] if len(part.response.classes) > 2 else list(y.T)
    return [*outputs, *part.table.arrays]


@dataclass(frozen=True)
class _Joined(Sequence[Floats]):
    """Two tables' columns end to end, each joined only when it is read."""

    first: list[Floats]
    second: list[Floats]

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, column: Any) -> Any:
        return np.concatenate([self.first[column], self.second[column]])


def _test_set(data: Part, options: Mapping[str, Any]) -> Part | None:
    X, y, weights = (options.get(name) for name in ("X_test", "y_test", "test_weight"))
    if X is None and y is None and weights is None:
        return None
    if X is None or y is None:
        raise ValueError("a test set needs both X_test and y_test")
    table = encode_table_like(X, data.table.names, data.table.fields, "X_test")
    response = encode_response_like(y, table.n_rows, data.response.field, "y_test", "X_test")
    weights = encode_weights(weights, table.n_rows, "test_weight")
    return Part(table, response, weights, weighted_rows(table.n_rows, weights))
