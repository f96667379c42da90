"""Carries the terms that were chosen on a sample of a long table over to all of its rows."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from rfptest.dependence.whitening import Whitening
from rfptest.regression._values import places_among, sum_by_bin
from rfptest.regression.broken_lines import heights_at
from rfptest.regression.span import Span
from rfptest.regression.terms import (
    Factor,
    Fitted,
    Term,
    Variable,
    as_term,
    columns_of,
    search_rows,
    term_values,
)
from rfptest.support.arrays import Floats

_KEPT_APART, _MANY_TERMS = 10, 6
# A step is moved past up to this many of the sample's rows, if its likelihood ratio is this.
_REACH, _CLEAR = 60, 12.0


def on_sample(term: Term) -> Term:
    return tuple(Factor(one.variable.sampled, *one[1:]) for one in term)


def span_on_sample(span: Span, whiten: Whitening) -> Span:
    sample = span.sample or Span(len(search_rows(span.n_rows)), whiten)
    span.sample = sample.extend(list(map(on_sample, span.terms[span.n_sampled :])))
    span.n_sampled = len(span.terms)
    return span.sample


def on_all_rows(term: Term) -> Term:
    return tuple(Factor(one.variable.whole or one.variable, *one[1:]) for one in term)


def well_fitted(terms: list[Term]) -> set[int]:
    """Return the columns that have many terms, or a sum of some. More would gain little.

    A tested column is fitted from these closely, so what is left in them does no harm.
    """
    counts = Counter(column for term in terms for column in columns_of([term]))
    sums = [term for term in terms if isinstance(term[0].variable, Fitted)]
    return {column for column in counts if counts[column] >= _MANY_TERMS} | {*columns_of(sums)}


def condensed(span: Span, start: int, target: Floats) -> list[Term]:
    """Return a span's terms from `start` on, with their steps placed, and the later ones summed.

    Terms in the same columns become one, by their slopes. That leaves the same errors, and every
    later step is the quicker for it.
    """
    terms, slopes = span.terms[start:], span.slopes(target)[:, start + 1 :].T
    errors = span.whiten.undone(span.residual(span.whiten(target)))
    kept, later = [], dict[tuple[int, ...], list[tuple[Term, Floats]]]()
    for place, (term, slope) in enumerate(zip(terms, slopes, strict=True)):
        for factor in range(len(term)):
            term = _placed(term, factor, slope, errors) if term[factor].kind == "step" else term
        if place < _KEPT_APART or (len(term) == 1 and term[0].kind in ("line", "level")):
            kept.append(term)
        else:
            later.setdefault(tuple(sorted(columns_of([term]))), []).append((term, slope))
    for columns, some in later.items():
        if len(some) <= len(target):
            kept += [term for term, _ in some]
        else:
            sums = sum(slope[:, None] * term_values(term) for term, slope in some)
            kept += [as_term(row, list(columns)) for row in np.asarray(sums)]
    return kept


def _placed(term: Term, index: int, slope: Floats, errors: Floats) -> Term:
    """Move one of a term's steps to where it fits best, the slopes being held. Mend `errors`."""
    step = term[index]
    places, count = step.variable.places, len(step.variable.distinct)
    reach = _REACH * count // len(search_rows(len(places))) + 1
    low, high = max(step.at - reach, 0), min(step.at + reach, count - 2)
    rows = np.flatnonzero((places > low) & (places <= high))
    # What the fit of each of these rows gains if the step passes it.
    change = np.where((places[rows] > step.at) == step.upper, -1.0, 1.0) * slope[:, None]
    for factor in (*term[:index], *term[index + 1 :]):
        change *= factor.values()[rows]
    gains = (change * (2 * errors[:, rows] - change)).sum(axis=0)
    gains = np.cumsum(np.bincount(places[rows] - low, gains, high - low + 1))
    gains = (gains - gains[step.at - low]) * np.sign(np.arange(low, high + 1) - step.at)
    if gains.max() <= _CLEAR * np.square(errors[:, search_rows(len(places))]).sum(axis=0).mean():
        return term
    at = low + int(gains.argmax())
    errors[:, rows] -= change * ((places[rows] > at) != (places[rows] > step.at))
    return (*term[:index], step._replace(at=at), *term[index + 1 :])


def curves_of(
    variable: Variable, errors: Floats, variances: Floats, roots: Floats | float, floor: float
) -> Iterator[tuple[Term, float]]:
    """Yield a broken line through each output's local means, if they vary much, and its price."""
    bins, sizes = variable.bins, variable.bin_sizes
    if isinstance(roots, np.ndarray):
        sizes = sum_by_bin(bins, roots**2, len(sizes))
    used = sizes > 0
    price = used.sum() + 4 * np.sqrt(2 * used.sum())
    for row, variance in zip(errors, variances, strict=True):
        means = sum_by_bin(bins, row, len(sizes))[used] / sizes[used]
        if np.square(means) @ sizes[used] > max(price, floor) * variance:
            centres = sum_by_bin(bins, variable.rank, len(sizes))[used] / variable.bin_sizes[used]
            curve = heights_at(places_among(variable.rank, centres), means)
            yield as_term(curve, list(variable.columns)), price
