"""The scores method: does a group of columns add anything to the given ones?

With nothing given there is nothing to fit, and the test is exact. docs/choosing.md has the proof.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rfptest.data.study import Group, Study
from rfptest.methods.outcome import Outcome
from rfptest.methods.scores.directions import Directions, directions
from rfptest.methods.scores.draws import Draws, count_permutations
from rfptest.methods.scores.pvalue import pvalue_of
from rfptest.methods.scores.response import fit_response
from rfptest.methods.scores.statistic import Multiplied, Permuted, Statistic
from rfptest.methods.scores.tested import Tested
from rfptest.regression.feature_fit import explain
from rfptest.regression.logistic import as_chances
from rfptest.regression.response_fit import Fit
from rfptest.regression.setup import predictors_of
from rfptest.regression.shared_pattern import guarded
from rfptest.regression.span import Projection, Span
from rfptest.regression.terms import Variable
from rfptest.regression.whitening import Whitening
from rfptest.support._random import derive, permutation
from rfptest.support.arrays import Floats
from rfptest.support.blas import one_blas_thread

if TYPE_CHECKING:
    from rfptest.methods.scores.settings import Scores

_FITS, _DRAWS, _SETS = range(3)
# A longer table is not permuted, but cut into this many sets of rows.
MAX_PERMUTED_ROWS, _N_SETS = 1500, 400
_SURE, _LEAST_CHANCE = 0.7, 0.005
_MAX_PARTNERS = 20
_FITTED_PARTNER = 4


class ScoreTest:
    """A fit of the response, ready to test any groups of columns."""

    def __init__(self, study: Study, settings: "Scores", seed: int) -> None:
        self.settings, self.study = settings, study.compact()
        n_rows, outputs = self.study.data.table.n_rows, self.study.data.response.standardized()
        with one_blas_thread():
            self.predictors = predictors_of(
                self.study, settings.given, outputs, derive(seed, _FITS)
            )
            self.response = fit_response(self.predictors, outputs)
        self.sets, weighted = self.predictors.clusters, self.study.data.weights is not None
        # Where classes are well predicted, the errors of some rows are nothing like the others'.
        self.sure = self.response.prices.discrete and self.response.full.unexplained < _SURE
        if (
            self.sets is None
            and (n_rows > MAX_PERMUTED_ROWS or self.sure or weighted)
            and not settings.exact
        ):
            self.sets = permutation(derive(seed, _SETS), n_rows) % _N_SETS
        size = n_rows if self.sets is None else int(self.sets.max()) + 1
        every = settings.exact and settings.n_permutations >= count_permutations(n_rows)
        self.draws = Draws(size, derive(seed, _DRAWS), every)

    def run(self, groups: Sequence[Group]) -> list[Outcome]:
        with one_blas_thread():
            return list(map(self.test, groups))

    def test(self, group: Group) -> Outcome:
        predictors, tested = self.predictors, Tested(self.predictors, group)
        # Choose terms in the other columns that predict y, and terms that predict the group.
        fit, targets = self.response.without(group), tested.targets()
        chosen = explain(predictors, fit, targets, group)
        span, trust = guarded(predictors, chosen, self.response.target, targets)
        # List the directions in which the group might act.
        listed = directions(tested.variables, self.partners(fit, group), span)
        # Take those terms out of y and of every direction, and combine the directions' scores.
        # See how often resampled errors score as high.
        return self.judge(span, listed, trust)

    def partners(self, fit: Fit, group: Group) -> dict[Variable, float]:
        """Weigh the columns that the group may act with. Those that matter are likelier."""
        given = () if self.predictors.is_wide else self.predictors.given
        columns = [c for c in dict.fromkeys([*fit.columns, *given]) if c not in group]
        return {
            self.predictors.variable(column): _FITTED_PARTNER if column in fit.columns else 1
            for column in columns[
                : _MAX_PARTNERS if self.predictors.is_wide or len(group) > 2 else None
            ]
        }

    def judge(
        self, span: Projection, listed: Iterable[Directions], trust: Floats | None
    ) -> Outcome:
        errors = span.residual(span.whiten(self.response.target))
        loss = float(np.square(errors).mean())
        if self.settings.exact:  # A row's weight is permuted with its response.
            errors, span = span.whiten(errors), Span(span.n_rows, Whitening())
        listed = listed if loss > 1e-11 else ()
        if self.sets is None:
            statistic: Statistic = Permuted(span, errors / (loss**0.5 or 1), listed, trust)
        else:
            variances = self.variances(span) if self.sure else None
            if variances is not None:  # Only a row whose class is in doubt has much to tell.
                doubt = np.sqrt(variances.sum(axis=0))
                trust = doubt / doubt.max() * (1 if trust is None else trust)
            arbitrary = self.predictors.clusters is None
            statistic = Multiplied(span, errors, listed, trust, self.sets, arbitrary, variances)
        if statistic.is_empty:
            return Outcome(1.0, 0.0, 0.0, loss, loss, np.zeros(1))
        pvalue, observed, null = pvalue_of(statistic, self.draws, self.settings.sampling)
        z_score = (observed - null.mean()) / null.std() if null.std() > 1e-4 else 0.0
        return Outcome(pvalue, observed, float(z_score), loss, loss, null)

    def variances(self, span: Projection) -> Floats:
        """Return the variance of each class's indicator in each row, by its fitted probability."""
        target = self.response.target
        fitted = np.clip(
            as_chances(span.explained(target), target), _LEAST_CHANCE, 1 - _LEAST_CHANCE
        )
        return fitted * (1 - fitted) * np.ptp(target, axis=1, keepdims=True) ** 2
