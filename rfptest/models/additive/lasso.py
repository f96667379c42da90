"""The one penalized fit: a scaled lasso on linear terms, curves and products.

With several outputs, a term enters for them all or for none (the group lasso). The terms are too
many to hold, so a working set grows by those that the residuals call for, until none does.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfptest import tuning
from rfptest.models.additive._lasso import descend
from rfptest.models.additive.contrasts import contrasts_of
from rfptest.models.additive.dictionary import Dictionary
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.terms import Terms, among, packed
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.threads import check_cancelled

# These say only how the minimum is found. The tolerances are in z-scores: while the working set
# grows; for each output at the end; and at the end of a fit that is approximate in any case.
_MAX_ROUNDS, _ENTERING, _ROUGH, _TOLERANCE, _APPROXIMATE = 30, 40, 0.01, 1e-5, 1e-3
# The set is whole once no other term's score is over the first share of its penalty. Until then,
# terms join it from the second, which saves rounds.
_CLEAR, _NEAR = 0.97, 0.85

# Given the two columns that terms read, tells which of them a fit may not use.
Ban = Callable[[Indices, Indices], Flags]


def reading(columns: Collection[int]) -> Ban:
    return lambda first, second: among(first, columns) | among(second, columns)


@dataclass(frozen=True)
class Fit:
    """The terms whose slopes are not 0. The target had outputs whose variances sum to 1."""

    terms: Terms
    slopes: Floats
    """Outputs by terms."""
    noise: float
    """The residuals' standard deviation, with their variances summed over the outputs."""
    stiffness: float = 1.0
    """What the penalties were multiplied by, if an approximation limited the number of terms."""
    repeats: float = 1.0
    """How many observations the average row stands for."""

    @property
    def fitted(self) -> Floats:
        """Outputs by rows: centred, and not whitened."""
        return self.slopes.astype(np.float32) @ self.terms.values

    @property
    def strengths(self) -> Floats:
        """Each term's squared slope, over the variance of the noise in a row's mean."""
        return np.square(self.slopes).sum(axis=0) * self.repeats / self.noise**2

    @property
    def columns(self) -> list[int]:
        return np.unique(self.terms.columns).tolist()

    def chi_squares(self, n_columns: int) -> Floats:
        """Return, for each column, the sum of its terms' squared z-scores."""
        return self.terms.by_column(self.terms.n_rows * self.strengths, n_columns)

    def offered(self, terms: Terms) -> "Fit":
        """Return the same fit, with more terms whose slopes are 0."""
        new = terms[terms.lacked_by(self.terms)]
        slopes = np.hstack([self.slopes, np.zeros((len(self.slopes), len(new)))])
        return replace(self, terms=Terms.joined([self.terms, new]), slopes=slopes)

    def only(self, kept: Flags) -> "Fit":
        return replace(self, terms=self.terms[kept], slopes=self.slopes[:, kept])


def lasso(
    predictors: Predictors,
    dictionary: Dictionary,
    target: Floats,
    ban: Ban,
    start: Fit | None = None,
    collinear: Terms | None = None,
) -> Fit:
    """Fit a centred and whitened target, which is outputs by rows.

    Given a `start`, its products are the only ones that may enter. The contrasts of any
    `collinear` lines are terms too.
    """
    empty = Fit(dictionary.paired[:0], np.zeros((len(target), 0)), 1.0)
    working, mains = _WorkingSet(predictors, target, start or empty), dictionary.mains
    owners = dictionary.paired.columns[:, 0]
    is_open = ~ban(*mains.columns.T) & mains.lacked_by(working.terms)
    open_pairs = ~ban(owners[:, None], owners[None]) if start is None else None
    lines = empty.terms if collinear is None else collinear[~ban(*collinear.columns.T)]
    if len(lines):
        contrasts, loadings = contrasts_of(lines, predictors.product_penalty)
        working.add(contrasts)
    for turn in range(_MAX_ROUNDS):
        check_cancelled()
        residuals = working.solve(_ROUGH) / np.float32(working.noise * predictors.n_rows**0.5)
        count = _ENTERING + int(np.count_nonzero(working.slopes[0])) // 2
        ratios = dictionary.main_scores(residuals) * is_open / working.thresholds(mains.penalties)
        places, is_solved = _largest(ratios, count), ratios.max(initial=0) <= _CLEAR
        entering, is_open[places] = mains[places], False
        # Products would stand in for the main terms until those are in.
        if open_pairs is not None and (turn > 1 or is_solved):
            pulls = predictors.whiten.transposed(residuals).astype(np.float32, copy=False)
            ratios = dictionary.product_scores(pulls) * open_pairs
            ratios /= working.thresholds(predictors.product_penalty)
            if len(pairs := _largest(ratios.ravel(), count)):
                # A whitened product's score is only roughly known until the product is made.
                new = predictors.products(dictionary.paired, *np.divmod(pairs, len(owners)))
                scores = np.linalg.norm(new.whitened @ residuals.T, axis=1)
                is_solved &= (scores <= _CLEAR * working.thresholds(new.penalties)).all()
                entering, open_pairs.flat[pairs] = Terms.joined([entering, new]), False
        if is_solved:
            break
        working.add(entering)
    working.solve(_APPROXIMATE if predictors.approximations.terms else _TOLERANCE * len(target))
    return _in_lines(working.fit(), lines, loadings) if len(lines) else working.fit()


def _in_lines(fit: Fit, lines: Terms, loadings: Floats) -> Fit:
    """Write a fit's contrasts as slopes of the lines that they are made of."""
    if not (is_contrast := fit.terms.keys[:, 0] < 0).any():
        return fit
    slopes = fit.slopes[:, is_contrast] @ loadings[-1 - fit.terms.keys[is_contrast, 0]]
    fit = fit.only(~is_contrast).offered(lines)
    is_line = packed(lines.keys)[:, None] == packed(fit.terms.keys)
    return replace(fit, slopes=fit.slopes + slopes @ is_line)


def _largest(ratios: Floats, most: int) -> Indices:
    places = np.flatnonzero(ratios > _NEAR)
    return places[np.argsort(-ratios[places], kind="stable")[:most]]


class _WorkingSet:
    """Some terms, with the mean products that a fit on them needs."""

    def __init__(self, predictors: Predictors, target: Floats, start: Fit) -> None:
        self._target, self._n_rows = target, target.shape[1]
        self._repeats = float(np.mean(predictors.whiten.repeats))
        self._most = predictors.approximations.terms or np.inf
        variances = np.linalg.eigvalsh((target @ target.T).astype(float)) / self._n_rows
        self._total = float(variances.sum())
        self._leading = float(np.sqrt(variances[-1] / self._total)) if self._total else 1.0
        self.terms, self.slopes = start.terms, np.array(start.slopes, order="C")
        self.noise, self._stiffness = start.noise, start.stiffness
        self._blocks = [values := start.terms.whitened]
        """The terms' whitened values, as they entered."""
        self._gram, self._inner = (one @ values.T / self._n_rows for one in (values, target))

    def fit(self) -> Fit:
        whole = Fit(self.terms, self.slopes, self.noise, self._stiffness, self._repeats)
        return whole.only(np.count_nonzero(self.slopes, axis=0) > 0)

    def thresholds(self, penalties: Any) -> Any:
        """Over several outputs, a score's length is near 1, and varies as the leading one does."""
        return self._stiffness * (1 + self._leading * (penalties - 1))

    def add(self, terms: Terms) -> None:
        old, self.terms, new = len(self.terms), Terms.joined([self.terms, terms]), terms.whitened
        self._blocks.append(new)
        gram = np.empty((len(self.terms),) * 2, np.float32)
        gram[:old, :old] = self._gram
        gram[old:] = np.hstack([new @ block.T for block in self._blocks]) / self._n_rows
        gram[:old, old:] = gram[old:, :old].T
        np.fill_diagonal(gram, 1)
        self._gram = gram
        self._inner = np.hstack([self._inner, self._target @ new.T / self._n_rows])
        self.slopes = np.hstack([self.slopes, np.zeros((len(self.slopes), len(new)))])

    def solve(self, tolerance: float) -> Floats:
        """Fit the slopes and the noise in turn. Return the residuals."""
        while True:
            self.noise = descend(
                self._gram,
                np.ascontiguousarray(self._inner, np.float32),
                self.slopes,
                self.thresholds(self.terms.penalties),
                self._total,
                self._n_rows,
                self.noise,
                self._most,
                tolerance,
            )
            if (count := np.count_nonzero(self.slopes[0])) <= self._most:
                break
            self._stiffness *= count / self._most + tuning.STIFFENING
        residuals, slopes = self._target, self.slopes.astype(np.float32)
        for block in filter(len, self._blocks):
            residuals, slopes = residuals - slopes[:, : len(block)] @ block, slopes[:, len(block) :]
        return residuals
