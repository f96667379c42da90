"""A quick first test, of many columns of a wide table at once.

It scores only their plain terms, and takes out only the response's fit. A group that it finds
promising gets the full test, as does one that is in that fit, or shows a wave or a product. Any
other keeps this test's p-value, but is never given one of 0.05 or less.

So a small p-value is always the full test's, and is no likelier than under the full test alone.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.inference.outcome import ALPHA, Outcome
from rfptest.models.additive.mixed import pooled_effects
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.terms import among
from rfptest.models.additive.variables import unit_rows
from rfptest.support.arrays import Floats

_LARGEST_LOG = 600  # Larger ones would overflow in a sum.


class Screen:
    def __init__(self, response: ResponseFit, seed: int) -> None:
        self._response, self._seed, predictors = response, seed, response.predictors
        self._fitted = {column for fit in response.full for column in fit.columns}
        self._model = predictors.model([pooled_effects(response.variances(response.full))])
        y = response.family.residuals(response.fitted(response.full))[0].values
        residuals = self._model.residuals(predictors.whitened(y))
        self._loss = float(np.square(residuals).sum() / predictors.n_rows)
        self._residuals = unit_rows(residuals) * np.sqrt(self._model.free.sum())
        self._pulls = predictors.whiten.transposed(self._residuals).astype(np.float32)
        chi_squares = response.chi_squares(response.full)
        leading = np.argsort(-chi_squares)[: min(np.count_nonzero(chi_squares), tuning.NEIGHBOURS)]
        self._partners = [predictors.variables[c].paired()[0] for c in leading.tolist()]
        self._nulls: dict[int, tuple[Floats, Floats]] = {}

    def settle(self, groups: Sequence[Group]) -> dict[Group, Outcome]:
        """Return the outcomes of the groups that need no further test."""
        predictors, n_outputs = self._response.predictors, len(self._residuals)
        passing = predictors.approximations.passing or 1
        asked = {column for group in groups for column in group} - self._fitted
        promising = self._fitted | self._intricate(sorted(asked), min(passing, ALPHA))
        groups = [group for group in groups if promising.isdisjoint(group)]
        columns = sorted({column for group in groups for column in group})
        owners, terms = predictors.plain_of(columns)
        # Each term's products are summed apart, so that no result depends on the others asked for.
        scores, taken = (
            np.vecdot(terms[:, None], one) for one in (self._residuals, self._model.basis)
        )
        left = np.maximum(1 - np.square(taken).sum(axis=1), tuning.SCREEN_LEFT)
        factors = _bayes_factors(scores / np.sqrt(left)[:, None]).sum(axis=1)
        sums, counts = (np.bincount(owners, one, predictors.n_columns) for one in (factors, None))
        settled, each = {}, (1.0,) * len(self._response.study.data.response.names)
        for group in groups:
            if 0 < (count := n_outputs * int(sum(counts[c] for c in group))) <= tuning.SCREEN_TERMS:
                observed, (null, (mean, spread)) = (
                    np.log(sum(sums[c] for c in group) / count),
                    self._null(count),
                )
                pvalue = (1 + tuning.SCREEN_DRAWS - int(null.searchsorted(observed))) / (
                    1 + tuning.SCREEN_DRAWS
                )
                if pvalue > passing:
                    pvalue = max(pvalue, ALPHA + 1 / (1 + tuning.SCREEN_DRAWS))
                    z_score, loss = float((observed - mean) / spread), self._loss
                    settled[group] = Outcome(
                        pvalue, float(observed), z_score, loss, loss, null, None, each
                    )
        return settled

    def _intricate(self, columns: list[int], level: float) -> set[int]:
        """Return the columns with a wave, or a product with a leading column, that stands out.

        The plain terms miss both. Each column's scores are held to `level` by Bonferroni's rule.
        """
        from scipy.special import chdtrc

        variables = self._response.predictors.variables
        owners, terms = variables.plain
        owners, terms = owners[wanted := among(owners, columns)], terms[wanted]
        terms -= terms.mean(axis=1, keepdims=True)
        numbers = [c for c in columns if variables[c].n_distinct > tuning.QUADRATIC_VALUES]
        ranks = np.array([variables[c].rank for c in numbers], "f4").reshape(-1, terms.shape[1])
        angles = np.pi / 2 * (ranks / np.abs(ranks).max(axis=1, keepdims=True) + 1)
        largest, counts = np.zeros((2, variables.table.n_columns))
        for own, vectors in chain(
            ((owners, terms * partner) for partner in self._partners),
            ((np.array(numbers, int), np.cos(k * angles)) for k in tuning.HALF_PERIODS),
        ):
            scores = np.vecdot(vectors[:, None], self._pulls)
            variances = np.vecdot(np.square(vectors)[:, None], np.square(self._pulls)) + 1e-30
            np.maximum.at(largest, own, (np.square(scores) / variances).max(axis=1))
            np.add.at(counts, own, len(self._pulls))
        return {c for c in columns if counts[c] and counts[c] * chdtrc(1, largest[c]) <= level}

    def _null(self, count: int) -> tuple[Floats, Floats]:
        """Return the sorted statistics of so many independent scores, and their mean and spread."""
        if count not in self._nulls:
            z_scores = np.random.default_rng(self._seed).standard_normal(
                (count, tuning.SCREEN_DRAWS)
            )
            null = np.sort(np.log(_bayes_factors(z_scores).mean(axis=0)))
            self._nulls[count] = null, np.array([null.mean(), null.std()])
        return self._nulls[count]


def _bayes_factors(z_scores: Floats) -> Floats:
    variance = tuning.EFFECT_VARIANCE
    logs = np.square(z_scores, dtype=float) * (variance / (2 + 2 * variance))
    return np.exp(np.minimum(logs, _LARGEST_LOG)) / (1 + variance) ** 0.5
