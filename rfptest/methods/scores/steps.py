"""The scores method: does a group of columns add anything to the given ones?

With nothing given there is nothing to fit, and the test is exact. docs/methods.md has the proof.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from threading import Lock
from typing import TYPE_CHECKING, Any

from rfptest.data.study import Group, Study
from rfptest.methods.outcome import Outcome
from rfptest.methods.scores.directions import directions, together
from rfptest.methods.scores.errors import Errors, class_errors, family_errors, plain_errors
from rfptest.methods.scores.judge import SCREEN, Judge, Scored
from rfptest.methods.scores.response import fit_response
from rfptest.methods.scores.screen import Screen
from rfptest.methods.scores.tested import Tested
from rfptest.regression.feature_fit import explain
from rfptest.regression.response_fit import FAR_WORSE, Fit
from rfptest.regression.shared_pattern import guarded
from rfptest.regression.span import Projection
from rfptest.regression.survival import censoring_fit, hazards_of
from rfptest.regression.terms import RESUMED_FROM, Variable, columns_of
from rfptest.support._random import derive
from rfptest.support.blas import one_blas_thread

if TYPE_CHECKING:
    from rfptest.methods.scores.settings import Scores

# Classes are sure where less than this share is unexplained.
_SURE = 0.7
_PROMISING = 0.1
_MAX_PARTNERS = 20
_FITTED_PARTNER = 4
_IN_TURN = 32  # groups


class ScoreTest:
    """A fit of the response, ready to test any groups of columns."""

    def __init__(self, study: Study, settings: "Scores", seed: int) -> None:
        self.study = study = study.compact()
        with one_blas_thread():
            self.response = fit_response(study, settings.given)
            self.predictors, self.hazards = self.response.predictors, hazards_of(study.data)
            self.censoring = censoring_fit(self.hazards, self.predictors)
        sure = self.response.prices.discrete and self.response.full.unexplained < _SURE
        self.sure = sure and not settings.exact
        self.judge = Judge(study, settings, seed, self.sure or self.hazards is not None)
        # A short table's fits are many brief calls, at each of which threads would trade the GIL.
        # So one thread fits some groups while the others resample theirs.
        is_short = study.data.table.n_rows <= RESUMED_FROM
        self._turn: AbstractContextManager[Any] = Lock() if is_short else nullcontext()
        self._at_once = _IN_TURN if is_short else 1
        self.screen, self._reports_groups = None, settings.reports_groups
        if settings.screens:
            with one_blas_thread():
                errors = self.errors(self.response.full.span)
                values = errors.values * (1 if errors.trust is None else errors.trust)
                exact = not settings.given and study.rows_are_alike and self.hazards is None
                self.screen = Screen(self.response, values, derive(seed, SCREEN), exact)

    def run(self, groups: Sequence[Group]) -> list[Outcome]:
        with one_blas_thread():
            n_responses = len(self.study.data.response.names)
            done = (
                self.screen.settle(groups, n_responses, self._reports_groups) if self.screen else {}
            )
            left = [group for group in groups if group not in done]
            if self.predictors.is_wide:
                self.predictors.find_neighbours([c for one in left for c in one[:_MAX_PARTNERS]])
            for start in range(0, len(left), self._at_once):
                some = left[start : start + self._at_once]
                with self._turn:
                    tests = list(map(self.test, some))
                # See how often resampled errors score as high.
                done.update(zip(some, self.judge.outcomes(tests), strict=True))
            return [done[group] for group in groups]

    def test(self, group: Group) -> Scored:
        """Where no faint terms could explain a group's score away, rough fits are enough."""
        fit = self.response.without(group, rough=True)
        if self._may_skip(group, fit):
            trends = together(Tested(self.predictors, group).variables)
            quick = self.judge.score(fit.span, self.errors(fit.span), trends, None)
            if self.judge.outcome(quick).pvalue > _PROMISING:
                return quick._replace(null=None)  # Its p-value is then 1.
        if fit.is_far_worse:
            if not self.study.data.response.names:  # The score may be of just one response.
                rough = self.scored(group, fit, rough=True)
                searched = self.predictors.n_searched / self.predictors.n_rows
                if rough.null and rough.null.statistic.observed[0] * searched > FAR_WORSE / 2:
                    return rough
            fit = self.response.without(group)
        return self.scored(group, fit)

    def _may_skip(self, group: Group, fit: Fit) -> bool:
        """Tell whether a group matters only as a finding, and y's fit found nothing in its columns.

        Its trends together are then all that the search could have missed, and get a quick test.
        """
        is_long = self.predictors.n_rows > RESUMED_FROM
        return is_long and len(group) > 1 and not self._reports_groups and fit is self.response.full

    def scored(self, group: Group, fit: Fit, rough: bool = False) -> Scored:
        """`fit` has the terms in the other columns that predict y."""
        predictors, tested = self.predictors, Tested(self.predictors, group)
        # Add terms that predict the group.
        chosen = explain(predictors, fit, targets := tested.targets(), group, rough)
        if self.censoring is not None:  # Their effects may change with time, and so cancel in y.
            strong = map(predictors.variable, self.censoring.without(group).strong)
            chosen.extend([(main,) for one in strong for main in one.mains[:_MAX_PARTNERS]])
        span, trust = guarded(predictors, chosen, self.response.target, targets)
        # List the directions in which the group might act.
        partners = self.fitted_partners(group) if rough else self.partners(fit, group)
        listed = directions(tested.variables, partners, span)
        # Take those terms out of y and of every direction, and combine the directions' scores.
        return self.judge.score(span, self.errors(span), listed, trust)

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

    def fitted_partners(self, group: Group) -> dict[Variable, float]:
        """The same for just those that the response's fit multiplies it by."""
        products = (columns_of([term]) for term in self.response.full.span.terms if len(term) > 1)
        columns = [c for some in products if not set(some).isdisjoint(group) for c in some]
        return {self.predictors.variable(c): _FITTED_PARTNER for c in columns if c not in group}

    def errors(self, span: Projection) -> Errors:
        if self.hazards:
            return family_errors(span, [self.hazards], self.study.rows_are_alike)
        return (class_errors if self.sure else plain_errors)(span, self.response.target)
