"""Groups of columns that stand in for each other. The response plays no part.

Columns are clustered by average linkage. Their similarity is the larger of how well one
predicts the other and their partial correlation, which is 1 among a full set of dummies, or
shares that sum to one.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.variables import unit_rows
from rfptest.support.arrays import Floats, Indices
from rfptest.support.threads import check_cancelled, thread_map

_DECIMALS = 9  # Rounding error must not break a tie between distances.
_BLOCK_CELLS = 1 << 22


def candidate_groups(predictors: Predictors, n_jobs: int = 1) -> dict[Group, float]:
    """Return groups of the given columns, nested or disjoint, each with its similarity."""
    columns = predictors.given.tolist()
    # Among this many pairs, chance alone gives correlations of about this.
    chance = float(np.sqrt(-np.expm1(-2 * np.log(max(len(columns), 2)) / predictors.n_rows)))
    parts = (
        [columns]
        if len(columns) <= tuning.LARGEST_PART
        else _components(predictors, columns, chance, n_jobs)
    )
    least = max(tuning.LEAST_SIMILAR, chance)
    return {
        tuple(part[place] for place in places): tight
        for part in parts
        if len(part) > 1
        for places, tight in _clustered(similarity_of(predictors, part), least)
    }


def _clustered(similarity: Floats, least: float) -> Iterator[tuple[list[int], float]]:
    from scipy.cluster.hierarchy import linkage

    count = len(similarity)
    distances = np.round(1 - similarity[np.triu_indices(count, 1)], _DECIMALS)
    members, tightness = [[place] for place in range(count)], [1.0] * count
    merges = [
        (int(one), int(other), 1 - gap) for one, other, gap, _ in linkage(distances, "average")
    ]
    outer = dict.fromkeys(range(2 * count - 1), -1.0)
    for one, other, tight in merges:
        members.append(sorted(members[one] + members[other]))
        tightness.append(tight)
        if tight >= tuning.INSEPARABLE or (
            tight >= least and len(members[-1]) <= tuning.LARGEST_GROUP
        ):
            outer[one] = outer[other] = tight
    for node in range(count, 2 * count - 1):
        tight, size = tightness[node], len(members[node])
        if tight >= tuning.INSEPARABLE:
            if outer[node] < tuning.INSEPARABLE:
                yield members[node], tight
        elif (
            tight >= least
            and size <= tuning.LARGEST_GROUP
            and (size == 2 or tight - outer[node] > tuning.DISTINCT)
        ):
            yield members[node], tight


def similarity_of(predictors: Predictors, columns: list[int]) -> Floats:
    variables, n_rows = [predictors.variables[column] for column in columns], predictors.n_rows

    def centred(vectors: Any) -> Floats:
        return predictors.whiten(predictors.centred(np.asarray(vectors, float).reshape(-1, n_rows)))

    lines = [_orthonormal(centred(one.mains())) for one in variables]
    numbers = {place: one.rank for place, one in enumerate(variables) if one.n_distinct > 2}
    ranks = unit_rows(centred(list(numbers.values())))
    squared = centred([np.square(rank) for rank in numbers.values()])
    squared -= np.einsum("cn,cn->c", squared, ranks)[:, None] * ranks
    trends, shapes = list(lines), list(lines)
    for place, both in zip(numbers, np.stack([ranks, unit_rows(squared)], axis=1), strict=True):
        trends[place], shapes[place] = both[:1], both
    del ranks, squared  # Each is as large as the table.
    sizes = np.array(list(map(len, shapes)))
    squares = _summed(np.square(np.vstack(trends) @ np.vstack(shapes).T), trends, shapes)
    squares /= np.array(list(map(len, trends)))[:, None]
    squares = 1 - (1 - squares) * (n_rows - 1) / np.maximum(n_rows - 1 - sizes, 1)  # adjusted
    squares = np.maximum(squares, squares.T)

    stacked = np.vstack(lines)
    if (n_free := n_rows - len(stacked)) > tuning.PARTIAL_DEGREES:
        precision = np.linalg.inv(stacked @ stacked.T + 1e-8 * np.eye(len(stacked)))
        partial = precision**2 / precision.diagonal() / precision.diagonal()[:, None]
        partial = _summed(
            1 - (1 - partial) * (1 + tuning.PARTIAL_PENALTY / n_free), lines, lines, np.maximum
        )
        squares = np.maximum(squares, partial)
    similarity = np.sqrt(np.clip(squares, 0, 1))
    for dummies in _exclusive_sets(predictors, columns):
        similarity[np.ix_(dummies, dummies)] = 1
    return similarity


def _orthonormal(vectors: Floats) -> Floats:
    """Return orthonormal rows with the same span as these, which may depend on each other."""
    sizes, axes = np.linalg.eigh(vectors @ vectors.T)
    kept = sizes > 1e-9 * sizes[-1]
    return (axes[:, kept] / np.sqrt(sizes[kept])).T @ vectors


def _summed(
    cells: Floats, rows: list[Floats], columns: list[Floats], how: np.ufunc = np.add
) -> Floats:
    """Reduce a matrix to one cell for each pair of blocks."""
    for axis, blocks in enumerate((rows, columns)):
        cells = how.reduceat(cells, np.cumsum([0, *map(len, blocks[:-1])]), axis=axis)
    return cells


def _exclusive_sets(predictors: Predictors, columns: list[int]) -> Iterator[list[int]]:
    """Find runs of yes/no columns of which no row has two: dummies, perhaps less a baseline."""
    run, fields = list[int](), predictors.variables.table.fields
    taken, expected = np.zeros(predictors.n_rows, np.bool_), 0.0
    for place, column in enumerate([*columns, None]):
        own = None
        if column is not None and (
            predictors.variables[column].n_distinct == 2 or fields[column].levels == (False, True)
        ):
            own = predictors.variables[column].codes == 2
        if own is None or (own & taken).any():
            if (
                len(run) > 1 and expected > tuning.EXPECTED_OVERLAP
            ):  # Rare flags can miss each other by chance.
                yield run
            if run:
                run, taken, expected = [], np.zeros_like(taken), 0.0
        if own is not None:
            expected += taken.mean() * own.sum()
            run, taken = [*run, place], taken | own


def _components(
    predictors: Predictors, columns: list[int], chance: float, n_jobs: int
) -> list[list[int]]:
    """Cut a wide table into parts between which no two columns are much alike."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    owners, trends = predictors.plain
    trends = trends[np.searchsorted(owners, columns)]
    step = max(_BLOCK_CELLS // len(columns), 1)
    least = max(tuning.PART_SIMILAR, tuning.PART_CHANCE * chance)

    def edges_from(start: int) -> Floats:
        check_cancelled()
        block = trends[start : start + step] @ trends[start:].T  # The earlier columns are done.
        np.fill_diagonal(np.abs(block, out=block), 0)
        return np.hstack(
            [
                _nearest(block, least, start, start),
                _nearest(block[:, step:].T, least, start + step, start),
            ]
        )

    found = np.hstack(thread_map(edges_from, range(0, len(columns), step), n_jobs, "grouping"))
    found = found[:, np.lexsort((-found[2], found[0]))]
    edges = [
        found[
            :,
            np.arange(found.shape[1])
            < np.searchsorted(found[0], found[0]) + tuning.PART_NEIGHBOURS,
        ]
    ]
    for dummies in _exclusive_sets(predictors, columns):
        edges.append(np.array([dummies[:-1], dummies[1:], np.ones(len(dummies) - 1)]))
    first, second, strengths = np.hstack(edges)

    def parts_of(places: Indices, least: float) -> Iterator[list[int]]:
        kept = (strengths >= least) & np.isin(first, places)
        pairs = (first[kept].astype(np.intp), second[kept].astype(np.intp))
        graph = coo_array((strengths[kept], pairs), shape=(len(columns),) * 2)
        labels = connected_components(graph, directed=False)[1][places]
        order = np.argsort(labels, kind="stable")
        order = order[np.bincount(labels)[labels[order]] > 1]  # Most columns stand alone.
        for part in np.split(places[order], np.flatnonzero(np.diff(labels[order])) + 1):
            if len(part) > tuning.LARGEST_PART:
                yield from parts_of(part, least + tuning.PART_STEP)
            else:
                yield [columns[place] for place in part]

    return list(parts_of(np.arange(len(columns)), least))


def _nearest(likeness: Floats, least: float, top: int, left: int) -> Floats:
    """Return the row, column and value of the largest few in each row of a block that has any."""
    own = np.flatnonzero(likeness.max(axis=1, initial=0) >= least)
    likeness, rows, found = likeness[own], np.arange(len(own)), [np.array([[], [], []])]
    for _ in range(tuning.PART_NEIGHBOURS if len(own) else 0):
        nearest = likeness.argmax(axis=1)
        found.append(np.array([top + own, left + nearest, likeness[rows, nearest]]))
        likeness[rows, nearest] = 0
    return np.hstack(found)
