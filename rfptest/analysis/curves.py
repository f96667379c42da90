"""Puts a finding's curve in the user's units."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.analysis.local_effects import LocalEffects, rows_at
from rfptest.data.design import filled
from rfptest.data.encode import Field
from rfptest.results.curves import Curve
from rfptest.support.arrays import Floats

_SHOWN_LEVELS, _MAX_OUTPUTS, _N_RUG = 15, 4, 100
_MILLISECONDS = 1000


def curves_of(found: LocalEffects, acts_on: Sequence[Hashable]) -> list[Curve]:
    """Return a column's curves: one, or one for each of the few outputs that it moves most."""
    describer, variable, (column,) = (
        found.described.describer,
        found.variable,
        found.described.columns,
    )
    table, y = describer.response.study.data.table, describer.response.study.data.response
    if not found.n_known:
        return []
    names, heights, field = y.output_names(), found.heights, table.fields[column]
    outputs = list(map(names.index, acts_on)) or list(range(len(names)))
    sizes = np.ptp(heights, axis=1) / (describer.y.std(axis=1) + 1e-300)
    shown = sorted(outputs, key=lambda output: -sizes[output])[:_MAX_OUTPUTS]
    points = np.arange(found.n_known)
    if variable.is_factor:  # The commonest levels are shown, with the highest and lowest.
        own = heights[shown[0], points]
        points = np.array([*dict.fromkeys([own.argmax(), own.argmin(), *points])][:_SHOWN_LEVELS])
        points = points[np.argsort(variable.codes[found.rows[points]])]
    values = filled(table.arrays[column])
    kind, x = _spelled(values[found.rows[points]], field)
    has_rug = not field.levels and variable.n_distinct > tuning.FEW_VALUES
    rug = _spelled(values[rows_at(variable, _N_RUG)], field)[1] if has_rug else []
    curves = []
    for output in shown if y.names else sorted(shown):
        band = (heights[output] + np.outer([0, -1, 1], found.reach(output))) * describer.spreads[
            output
        ]
        curve, low, high = band[:, points]
        missing = band[:, found.n_known :].ravel().tolist()
        curves.append(
            Curve(
                table.names.labels[column], names[output], kind, x, curve, low, high, missing, rug
            )
        )
    return curves


def _spelled(values: Floats, field: Field) -> tuple[str, list[Any]]:
    if field.levels:
        return "level", [_level(field.levels[int(value)]) for value in values]
    if field.kind != "time" or field.is_duration:
        return "duration" if field.is_duration else "number", (values + field.origin).tolist()
    moments = np.round(values * _MILLISECONDS).astype(np.int64).astype("M8[ms]")
    return "date", np.datetime_as_string(moments, "auto").tolist()


def _level(level: Any) -> str:
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)
