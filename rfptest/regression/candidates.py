"""Short lists of terms that are worth scoring exactly."""

import math
from collections.abc import Collection
from itertools import product

import numpy as np

from rfptest.regression._gains import best_pairs
from rfptest.regression._values import sum_by_bin
from rfptest.regression.dictionary import Dictionary, Partners
from rfptest.regression.long_tables import span_on_sample
from rfptest.regression.span import Span
from rfptest.regression.terms import Factor, Term, search_rows, term_values
from rfptest.support.arrays import Flags, Floats

_SCREENED = 3
_STEP_BINS = 64


def best_products(partners: Partners, scores: Floats, among: Flags) -> list[Term]:
    options: list[Term] = []
    for first, second in best_pairs(scores, among, _SCREENED):
        options += product(partners.variants(first), partners.variants(second))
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


def shifts(term: Term) -> list[Term]:
    """Return the term with a step moved by 1, 3, 9... distinct values, or a hinge by more."""
    shifted: list[Term] = []
    for place, factor in enumerate(term):
        if factor.kind in ("step", "hinge"):
            count = len(factor.variable.distinct) - 1
            # On a sample, a smaller move than this would seldom pass a row.
            least = max(count // len(factor.variable.line), 1)
            most = max(count / 6, 1)
            moves = [
                least * 3**power
                for power in range(int(math.log(most, 3)) + 2)
                if least * 3**power <= most
            ]
            before, after, make = term[:place], term[place + 1 :], Factor._make
            variable, kind, start, upper = factor
            moves = moves if kind == "step" else moves[-2:]
            ends = [at for move in moves for at in (start - move, start + move) if 0 <= at < count]
            shifted += [(*before, make((variable, kind, at, upper)), *after) for at in ends]
    return shifted


def replacements(term: Term, errors: Floats) -> list[Term]:
    """Return a product with a factor replaced: by the step that looks best, or a rank by a line.

    A step that is a little out of place fits worse than a trend, which would then be chosen.
    """
    options: list[Term] = []
    for place, factor in enumerate(term):
        variable, before, after = factor.variable, term[:place], term[place + 1 :]
        if (count := len(variable.distinct)) > 2 and factor.kind != "level":
            rest, width = term_values(before + after), -(-count // _STEP_BINS)
            bins = ((variable.places + width) // width).astype(np.uint8)  # Gaps come first.
            n_bins = (count - 1) // width + 2
            sums = [sum_by_bin(bins, row, n_bins) for row in (rest * rest, *(rest * errors))]
            below = np.cumsum(sums, axis=1)
            sides = below[:, 1:-1], below[:, -1:] - below[:, 1:-1]
            gains = sum(np.square(side[1:]).sum(axis=0) / (side[0] + 1e-9) for side in sides)
            at = (int(np.argmax(gains)) + 1) * width - 1
            others = [Factor(variable, "step", at, upper) for upper in (True, False)]
            others += [Factor(variable, "line")] * (factor.kind == "rank")
            options += [(*before, other, *after) for other in others]
    return options
