"""Chooses where a finding's curve is worked out, and puts it in the user's units."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from rfptest.analysis.local_effects import FEW_VALUES, TRIMMED, local_effects
from rfptest.data.design import commonest, filled
from rfptest.data.encode import Field
from rfptest.data.study import Group, Study
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.terms import MAX_LEVELS, Variable
from rfptest.results.curves import Curve
from rfptest.support.arrays import Floats, Indices

_SHOWN_LEVELS, _MAX_OUTPUTS = 15, 4
_N_QUANTILES, _N_EVEN, _N_RUG = 31, 15, 100
_LEAST_GAPS = 3


def curves_of(
    study: Study, response: ResponseFit, group: Group, acts_on: Sequence[Hashable]
) -> list[Curve]:
    """Return the curves of a group's first column: one, or one for each of a few outputs."""
    table, y = study.data.table, study.data.response
    variable, field = response.predictors.variable(group[0]), table.fields[group[0]]
    if not variable.mains:
        return []
    names, outputs = y.output_names(), y.values.T[y.varying]
    if y.event is not None:
        outputs = response.target
    if acts_on:
        outputs, names = outputs[list(map(names.index, acts_on))], list(acts_on)
    rows, rug = _points(variable)
    if not len(rows):
        return []
    gaps = np.flatnonzero(variable.gaps)
    gaps = gaps[: int(len(gaps) >= _LEAST_GAPS and (variable.codes is None or _has(variable, 0)))]
    heights, reach = local_effects(
        response, group, np.append(rows, gaps), outputs - outputs[:, :1], study.data.shares()
    )
    sizes = np.ptp(heights, axis=1) / outputs.std(axis=1)
    shown = np.argsort(-sizes, kind="stable")[:_MAX_OUTPUTS]
    if variable.codes is not None:  # The commonest levels are shown, with the highest and lowest.
        own = heights[shown[0], : len(rows)]
        kept = np.array(
            [*dict.fromkeys([own.argmax(), own.argmin(), *range(len(rows))])][:_SHOWN_LEVELS]
        )
        kept = kept[np.argsort(variable.codes[rows[kept]])]
        rows, kept = rows[kept], np.append(kept, np.full(len(gaps), -1))
        heights, reach = heights[:, kept], reach[:, kept]
    values = filled(table.arrays[group[0]])
    kind, x = _spelled(values[rows], field)
    return [
        Curve(
            table.names.labels[group[0]],
            names[output],
            kind,
            x,
            curve[: len(rows)],
            low[: len(rows)],
            high[: len(rows)],
            [float(one[-1]) for one in (curve, low, high)] * len(gaps),
            [] if field.levels else _spelled(values[rug], field)[1],
        )
        for output in (shown if y.names else np.sort(shown))
        for curve, low, high in [heights[output] + np.outer([0, -1, 1], reach[output])]
    ]


def _has(variable: Variable, code: int) -> bool:
    """Tell whether a level has a term of its own, or is the baseline of two."""
    return len(variable.mains) == 1 or any(main.at == code for main in variable.mains)


def _points(variable: Variable) -> tuple[Indices, Indices]:
    """Return a row for each point of the curve, and one for each quantile of the data."""
    if (codes := variable.codes) is not None:
        levels = [code for code in commonest(codes, MAX_LEVELS) if code and _has(variable, code)]
        rows = np.array([np.argmax(codes == code) for code in levels], np.intp)
        return rows, rows[:0]
    row_of = np.zeros(len(variable.distinct), np.intp)
    row_of[variable.places[~variable.gaps]] = np.flatnonzero(~variable.gaps)
    if len(row_of) <= FEW_VALUES:
        return row_of, row_of[:0]

    def at(count: int) -> Indices:
        return np.searchsorted(variable.below, np.linspace(TRIMMED, 1 - TRIMMED, count))

    places = at(_N_QUANTILES)
    if places[0] == places[-1]:  # Nearly all rows have one value.
        places = np.array([0, places[0], len(row_of) - 1])
    even = np.linspace(variable.distinct[places[0]], variable.distinct[places[-1]], _N_EVEN)[1:-1]
    places = np.union1d(places, np.searchsorted(variable.distinct, even))
    return row_of[places], row_of[np.unique(at(_N_RUG))]


def _spelled(values: Floats, field: Field) -> tuple[str, list[Any]]:
    if field.levels:
        return "level", [_level(field.levels[int(value)]) for value in values]
    if field.kind != "time" or field.is_duration:
        return "duration" if field.is_duration else "number", (values + field.origin).tolist()
    moments = np.round(values * 1000).astype(np.int64).astype("M8[ms]")
    return "date", np.datetime_as_string(moments, "auto").tolist()


def _level(level: Any) -> str:
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)
