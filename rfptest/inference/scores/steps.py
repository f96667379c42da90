"""The scores method: does a group of columns add anything to the given ones?

docs/methods.md describes it in full, and tests/plain_scores.py is a plain version of it.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.inference.outcome import Outcome
from rfptest.inference.scores.adjustment import Adjustment, adjust
from rfptest.inference.scores.directions import add_parts, add_products, main_directions
from rfptest.inference.scores.learned import ResidualForest
from rfptest.inference.scores.scoring import Scoring
from rfptest.inference.scores.screen import Screen
from rfptest.models.additive.feature import FeatureFit
from rfptest.models.additive.forests import Bags
from rfptest.models.additive.mixed import random_effects
from rfptest.models.additive.response import ResponseFit
from rfptest.models.additive.terms import among
from rfptest.models.dependence.tiles import units_of
from rfptest.support._random import derive
from rfptest.support.arrays import Floats, Indices
from rfptest.support.blas import one_blas_thread

if TYPE_CHECKING:
    from rfptest.inference.scores.settings import Scores

BAGS, LEARNED, DRAWS, SCREEN = range(4)


class ScoreTest:
    """A fit of the response, ready to test any groups of columns."""

    def __init__(self, response: ResponseFit, settings: "Scores", seed: int) -> None:
        self.response, study, predictors = response, response.study, response.predictors
        self.scoring = Scoring(
            study, predictors, settings.sampling, settings.exact, derive(seed, DRAWS)
        )
        self._screen = Screen(response, derive(seed, SCREEN)) if settings.screens else None
        if len(predictors.given):
            # Trees on few rows are noisy and cheap, so a short table gets more of them.
            n_trees = tuning.FEATURE_TREES * tuning.SUBSAMPLE // predictors.n_rows
            self.bags = Bags(
                predictors.n_rows,
                units_of(study),
                min(max(n_trees, tuning.FEATURE_TREES), tuning.MOST_TREES),
                tuning.FEATURE_PARTS,
                derive(seed, BAGS),
            )
            self.forest = ResidualForest(response, derive(seed, LEARNED))
        else:
            residuals = response.family.residuals(response.fitted(response.full))
            self._unadjusted = Adjustment(residuals, [])

    def run(self, groups: Sequence[Group]) -> list[Outcome]:
        with one_blas_thread():
            settled = self._screen.settle(groups) if self._screen else {}
            return [settled.get(group) or self.test(group) for group in groups]

    def test(self, group: Group) -> Outcome:
        predictors = self.response.predictors
        if not len(predictors.given):
            variables = [predictors.variables[c] for c in sorted(group)]
            listed = main_directions(variables := [one for one in variables if one.varies])
            add_parts(listed, variables, self.response.study)
            return (
                self.scoring.outcome(self._unadjusted, listed)
                if listed.vectors
                else self.scoring.nothing()
            )
        # Fit the group, and the response, from the other columns.
        feature = FeatureFit(predictors, group)
        if not feature.columns:
            return self.scoring.nothing()
        adjustment, relevance = adjust(self.response, feature, group, self.bags)
        # List the directions in which the group might act.
        listed = main_directions(variables := [predictors.variables[c] for c in feature.columns])
        if within := add_parts(listed, variables, self.response.study):
            # The cluster means of the columns that predict it may have effects of their own.
            means = predictors.standardized(feature.fitted - within(feature.fitted))
            variance = tuning.UNDERSMOOTHING * feature.fit.strengths.sum()
            adjustment.effects.append(random_effects(means, variance))
        if len(others := predictors.given[~among(predictors.given, group)]):
            add_products(
                listed,
                feature,
                self.response,
                self._partners(group, others, relevance),
                len(others),
                relevance,
            )
        self.forest.add_direction(listed, group, feature.axis @ feature.fitted)
        # Score them, and see how often the null scores as high.
        return self.scoring.outcome(adjustment, listed)

    def _partners(self, group: Group, others: Indices, relevance: Floats) -> list[int]:
        """Return the columns that the tested ones are multiplied by.

        In a wide table those are the most relevant, and any that y's fit pairs them with.
        """
        if (most := self.response.predictors.approximations.neighbours) is None:
            return others.tolist()
        leading = np.argsort(-relevance)[: min(np.count_nonzero(relevance), most)]
        fit = self.response.full[0]
        paired = fit.terms.columns[fit.terms.reads(group)].ravel()
        return sorted({*leading.tolist(), *paired.tolist()}.difference(group))
