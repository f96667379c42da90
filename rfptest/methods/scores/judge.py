"""Chooses how a study's errors are resampled, and turns directions into an outcome."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rfptest.data.study import Study
from rfptest.dependence.whitening import Whitening
from rfptest.methods._null import compare
from rfptest.methods.outcome import Outcome
from rfptest.methods.scores.directions import Directions
from rfptest.methods.scores.draws import Draws, count_permutations
from rfptest.methods.scores.errors import Errors
from rfptest.methods.scores.pvalue import ROUNDING, Null, draw_nulls, pvalues_by_output
from rfptest.methods.scores.statistic import Multiplied, Permuted, Statistic
from rfptest.regression.span import Projection, Span
from rfptest.support._random import derive, permutation
from rfptest.support.arrays import Floats, index_range

if TYPE_CHECKING:
    from rfptest.methods.scores.settings import Scores

_DRAWS, _SETS, SCREEN = range(1, 4)
# A longer table is not permuted, but cut into this many sets of rows.
MAX_PERMUTED_ROWS, _N_SETS = 1500, 400
_N_SETS_IN_TURN = 401  # A prime, which a cycle in the rows is unlikely to share.


class Scored(NamedTuple):
    """A test whose null is yet to be drawn, if it has any direction."""

    null: Null | None
    loss: float


class Judge:
    """`uneven` says that the errors of some rows are nothing like the others'."""

    def __init__(self, study: Study, settings: "Scores", seed: int, uneven: bool) -> None:
        self._settings, self._response = settings, study.data.response
        self._sets, self._arbitrary = study.clusters, study.clusters is None
        n_rows, weighted = study.data.table.n_rows, study.data.weights is not None
        if (
            self._arbitrary
            and (n_rows > MAX_PERMUTED_ROWS or uneven or weighted)
            and not settings.exact
        ):
            self._sets = permutation(derive(seed, _SETS), n_rows) % _N_SETS
            if n_rows > MAX_PERMUTED_ROWS:  # Rows dealt out in turn are far quicker to sum.
                self._sets = index_range(n_rows) % _N_SETS_IN_TURN
        size = n_rows if self._sets is None else int(self._sets.max()) + 1
        every = settings.exact and settings.n_permutations >= count_permutations(n_rows)
        key = size, derive(seed, _DRAWS), every
        kept = study.data.table.derived.get("draws")  # An analysis has several tests of one seed.
        if kept is None or kept[0] != key:
            kept = study.data.table.derived["draws"] = key, Draws(*key)
        self._draws: Draws = kept[1]

    def score(
        self, span: Projection, errors: Errors, listed: Iterable[Directions], trust: Floats | None
    ) -> Scored:
        values = errors.values
        loss = float(np.square(values).mean())
        if self._settings.exact:  # A row's weight is permuted with its response.
            values, span = span.whiten(values), Span(span.n_rows, Whitening())
        listed = listed if loss > 1e-11 else ()
        if self._sets is None:
            statistic: Statistic = Permuted(span, values / (loss**0.5 or 1), listed, trust)
        else:
            if errors.trust is not None:
                trust = errors.trust * (1 if trust is None else trust)
            statistic = Multiplied(span, values, listed, trust, self._sets, self._arbitrary, errors)
        return Scored(
            None if statistic.is_empty else Null(statistic, self._settings.sampling), loss
        )

    def outcomes(self, tests: Sequence[Scored]) -> list[Outcome]:
        nulls = [test.null for test in tests if test.null]
        draw_nulls(nulls, self._draws, self._settings.sampling.most)
        return [self._outcome(*test) for test in tests]

    def outcome(self, test: Scored) -> Outcome:
        return self.outcomes([test])[0]

    def _outcome(self, drawn: Null | None, loss: float) -> Outcome:
        each = np.ones(len(self._response.names))
        if drawn is None:
            return Outcome(1.0, 0.0, 0.0, loss, loss, np.zeros(1), by_response=tuple(each.tolist()))
        pvalue, statistics = drawn.pvalue(), drawn.rows[:, 0].copy()
        found, observed = compare(statistics, ROUNDING), float(statistics[0])
        assert found is not None  # Every statistic is finite.
        null, _, z_score = found
        if len(each):
            each[self._response.varying] = pvalues_by_output(drawn)
        return Outcome(
            pvalue, observed, z_score, loss, loss, null, by_response=tuple(each.tolist())
        )
