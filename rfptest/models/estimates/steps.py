"""From a study to its estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfptest import tuning
from rfptest.data.response import Response
from rfptest.data.study import Study
from rfptest.models.dependence.whitening import Whitening
from rfptest.models.estimates.choice import Chosen, frequency_of, models_of
from rfptest.models.estimates.design import Regressor, count_terms, regressor_of
from rfptest.models.estimates.fits import Fits
from rfptest.models.estimates.records import Estimate, Mean, RegressionFacts
from rfptest.models.estimates.reported import Reported
from rfptest.support.arrays import Indices


class Estimated(NamedTuple):
    estimates: list[list[Estimate]]
    """Those of each regressor."""
    contrasts: list[Estimate]
    means: list[Mean]
    facts: RegressionFacts
    n_imputations: int


@dataclass(frozen=True)
class Estimator:
    """`study` must be compact. `references` has the place of the level for some columns."""

    study: Study
    references: Mapping[int, int]
    dependence: Whitening | None = None
    whole: Response | None = None
    """If the study is a subgroup, the response in all the rows."""

    @cached_property
    def _chosen(self) -> list[Chosen]:
        return list(models_of(self.study, self.whole or self.study.data.response))

    def columns_for(self, leading: Sequence[int], most: int = tuning.MAX_SLOPES) -> list[int]:
        """Return all the columns or, if they are too many, as many of the `leading` as will fit."""
        table, chosen = self.study.data.table, self._chosen
        if not chosen:
            return []
        n_outputs = max(len(one.outputs) for one in chosen)
        rows = np.median([one.n_informative for one in chosen])
        room = min(
            min(rows / tuning.ROWS_PER_SLOPE, most) / n_outputs,
            tuning.MAX_DESIGN_CELLS / table.n_rows,
        )
        every = range(table.n_columns)
        if len(every) <= room and sum(count_terms(table, column) for column in every) <= room:
            return list(every)
        kept = []
        for column in leading:
            if (count := count_terms(table, column)) <= room:
                kept.append(column)
                room -= count
        return sorted(kept)

    def regressors(self, columns: Sequence[int]) -> list[Regressor]:
        table = self.study.data.table
        counts = frequency_of(self.study)
        return [regressor_of(table, c, counts, self.references.get(c)) for c in columns]

    def within(self, rows: Indices) -> "Estimator":
        """Return the same for some of the rows. A covariance in time or space is of them all."""
        study, whole = self.study.only(rows).copied(), self.study.data.response
        return replace(self, study=study, dependence=None, whole=whole)

    def estimates(self, regressors: Sequence[Regressor]) -> list[list[Estimate]]:
        """Return those of each regressor that has `levels`, from one regression on them all."""
        return self.estimated(regressors, with_levels=False).estimates

    def estimated(self, regressors: Sequence[Regressor], with_levels: bool = True) -> Estimated:
        """Return those, and with them each factor's contrasts and means."""
        n_terms = sum(len(one.terms) for one in regressors)
        regressors = [one.imputable(n_terms, frequency_of(self.study)) for one in regressors]
        estimates: list[list[Estimate]] = [[] for _ in regressors]
        each = [Fits(self.study, one, regressors, self.dependence) for one in self._chosen]
        is_reported = any(one.levels for one in regressors)
        found = [Reported(one, with_levels) for one in each if is_reported and one.kept[1:].any()]
        for place, estimate in (pair for one in found for pair in one.estimates()):
            estimates[place].append(estimate)
        facts = RegressionFacts(
            models=list(dict.fromkeys(one.name for one in each)),
            baseline=None
            if self.study.data.response.names or not each
            else each[0].chosen.baseline,
            selected=len(regressors) < self.study.data.table.n_columns,
        )
        return Estimated(
            estimates,
            [contrast for one in found for contrast in one.contrasts()],
            [mean for one in found for mean in one.means()],
            facts,
            max((one.n_imputations for one in each), default=0),
        )
