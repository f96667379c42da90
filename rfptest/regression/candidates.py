"""Short lists of terms that are worth scoring exactly."""

from collections.abc import Collection
from itertools import product

import numpy as np

from rfptest.regression._values import sum_by_bin
from rfptest.regression.dictionary import Dictionary, Partners
from rfptest.regression.long_tables import span_on_sample
from rfptest.regression.span import Span
from rfptest.regression.terms import Factor, Term, search_rows
from rfptest.support.arrays import Floats

_SCREENED = 3
_MOVES = [3**power for power in range(20)]


def best_products(partners: Partners, scores: Floats) -> list[Term]:
    options: list[Term] = []
    for place in largest(scores.ravel(), _SCREENED):
        options += product(*(variants(partners.factors[one]) for one in divmod(place, len(scores))))
    return options


def rough_shares(
    dictionary: Dictionary, span: Span, errors: Floats, excluded: Collection[int]
) -> Floats:
    """Return about how much of a long table's errors each shape of its sample would explain.

    All the rows give the errors' local means, and the sample shows how a shape follows those.
    """
    sample, rows = dictionary.sample, search_rows(span.n_rows)
    assert sample is not None
    room = 1 - np.square(span_on_sample(span, sample.whiten).coordinates(sample)).sum(axis=1)
    squares, errors = np.zeros(len(room)), errors.astype(np.float64)
    for variable in dictionary.variables:
        if len(variable.distinct) > 2 and variable.columns[0] not in excluded:
            sizes, own = np.maximum(variable.bin_sizes, 1), sample.owners == variable.columns[0]
            means = np.array([sum_by_bin(variable.bins, row, len(sizes)) / sizes for row in errors])
            means = sample.whiten.undone(means[:, variable.bins[rows]]).astype(np.float32)
            squares[own] = np.square(np.inner(sample.matrix[own], means)).sum(axis=1)
    return squares * (span.n_rows / len(rows)) / np.where(room > 0.01, room, np.inf)


def largest(scores: Floats, count: int) -> list[int]:
    places = np.argpartition(-scores, min(count, len(scores) - 1))[:count]
    return sorted(place for place in places.tolist() if scores[place] > 0)


def variants(factor: Factor) -> list[Factor]:
    if factor.kind == "rank":
        return [factor, Factor(factor.variable, "line")]
    return [factor] if factor.kind == "line" else [factor, Factor(*factor[:3], False)]


def shifts(term: Term) -> list[Term]:
    """Return the term with a step moved by 1, 3, 9... distinct values, or a hinge by more."""
    shifted: list[Term] = []
    for place, factor in enumerate(term):
        if factor.kind in ("step", "hinge"):
            count = len(factor.variable.distinct) - 1
            # On a sample, a smaller move than this would seldom pass a row.
            least = max(count // len(factor.variable.line), 1)
            moves = [least * move for move in _MOVES if least * move <= max(count / 6, 1)]
            shifted += [
                (
                    *term[:place],
                    Factor(factor.variable, factor.kind, at, factor.upper),
                    *term[place + 1 :],
                )
                for move in (moves if factor.kind == "step" else moves[-2:])
                for at in (factor.at - move, factor.at + move)
                if 0 <= at < count
            ]
    return shifted
