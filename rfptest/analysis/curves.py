"""Puts a finding's curve in the user's units, at points that give away no row."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.analysis.local_effects import LocalEffects
from rfptest.data.design import filled
from rfptest.data.encode import Field
from rfptest.results.curves import VOID, Curve
from rfptest.support.arrays import Floats, Indices
from rfptest.support.grids import grid_of

_SHOWN_LEVELS, _MAX_OUTPUTS, _N_TICKS, _ROWS_A_TICK = 15, 4, 40, 5
_MILLISECONDS, _DAY = 1000, 86_400


def curves_of(found: LocalEffects, acts_on: Sequence[Hashable]) -> list[Curve]:
    """Return a column's curves: one, or one for each of the few outputs that it moves most."""
    describer, variable = found.described.describer, found.variable
    data, column = describer.response.study.data, found.described.columns[0]
    names, heights, field = data.response.output_names(), found.heights, data.table.fields[column]
    outputs = list(map(names.index, acts_on)) or list(range(len(names)))
    sizes = np.ptp(heights, axis=1) / (describer.y.std(axis=1) + 1e-300)
    shown = sorted(outputs, key=lambda output: -sizes[output])[:_MAX_OUTPUTS]
    values, rows = filled(data.table.arrays[column]) + field.origin, found.rows[: found.n_known]
    if field.levels or variable.n_distinct <= tuning.FEW_VALUES:
        points = _common_points(found, heights[shown[0]])
        x, ticks = values[rows[points]], values[:0]
    else:
        points = np.arange(found.n_known)
        x, ticks = _gridded(np.sort(values[~variable.missing]), values[rows], field)
    if not len(x):
        return []
    (kind, spelled), rug, curves = _spelled(x, field), _spelled(ticks, field)[1], []
    for output in shown if data.response.names else sorted(shown):
        band = heights[output] + np.outer([0, -1, 1], found.reach(output))
        band *= describer.spreads[output]
        y, low, high = (np.interp(x, values[rows[points]], one[points]) for one in band)
        label, missing = data.table.names.labels[column], band[:, len(rows) :].ravel().tolist()
        curves.append(Curve(label, names[output], kind, spelled, y, low, high, missing, rug))
    return curves


def _common_points(found: LocalEffects, heights: Floats) -> Indices:
    """Of the values that several rows share, return the highest, the lowest and the commonest."""
    codes = found.variable.codes[found.rows[: found.n_known]]
    points = np.flatnonzero(np.bincount(found.variable.codes)[codes] >= tuning.LEAST_SHOWN)
    ranked = points[np.argsort(heights[points])]
    points = np.array([*dict.fromkeys([*ranked[:1], *ranked[-1:], *points])][:_SHOWN_LEVELS], int)
    return points[np.argsort(codes[points])]


def _gridded(ordered: Floats, fitted: Floats, field: Field) -> tuple[Floats, Floats]:
    """Return round values within those `fitted`, and the nearest of them to each few rows' mean."""
    inner = ordered.clip(ordered[tuning.LEAST_SHOWN - 1], ordered[-tuning.LEAST_SHOWN])
    inner = inner.clip(fitted[0], fitted[-1])
    span, in_days = np.ptp(inner), not (ordered % _DAY).any()
    unit = _DAY if field.kind == "time" and (in_days or span > _N_TICKS * _DAY) else 1
    grid = grid_of(inner / unit) * unit
    # A long stretch with no data keeps only the points at its edges.
    step = span / len(grid)
    for place in np.flatnonzero(np.diff(inner) > VOID * span):
        grid = grid[(grid <= inner[place] + step) | (grid >= inner[place + 1] - step)]
    runs = np.array_split(inner, min(len(inner) // _ROWS_A_TICK, _N_TICKS))
    return grid, np.unique([grid[np.abs(grid - run.mean()).argmin()] for run in runs])


def _spelled(values: Floats, field: Field) -> tuple[str, list[Any]]:
    if field.levels:
        return "level", [_level(field.levels[int(value)]) for value in values]
    if field.kind != "time" or field.is_duration:
        return "duration" if field.is_duration else "number", values.tolist()
    moments = np.round(values * _MILLISECONDS).astype(np.int64).astype("M8[ms]")
    return "date", np.datetime_as_string(moments, "auto").tolist()


def _level(level: Any) -> str:
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)
