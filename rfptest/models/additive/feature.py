"""The fit of some tested columns from the other columns."""

import numpy as np

from rfptest import tuning
from rfptest.data.study import Group
from rfptest.models.additive.lasso import lasso, reading
from rfptest.models.additive.predictors import Predictors
from rfptest.models.additive.terms import among
from rfptest.models.additive.variables import Variable, unit_rows
from rfptest.support.arrays import Floats


class FeatureFit:
    """Fits a group's trends or, if they are many, the few sums of them that are predicted best."""

    def __init__(self, predictors: Predictors, group: Group, also: Floats | None = None) -> None:
        """`also` are more functions of the group, to be fitted along with its trends."""
        self._predictors, self._group = predictors, group
        self.columns = [c for c in sorted(group) if predictors.variables[c].varies]
        """Those of the group that have anything of their own."""
        variables = [predictors.variables[c] for c in self.columns]
        trends = np.vstack(
            [*map(Variable.trends, variables)] or [np.zeros(predictors.n_rows, "f4")]
        )
        self.targets = self._targets(trends, also)
        """Outputs by rows: centred, and not whitened."""
        whitened = predictors.whitened(self.targets)
        dictionary = predictors.for_feature(whitened, group)
        self.fit = lasso(predictors, dictionary, whitened, reading(group))
        self.fitted = self.fit.fitted
        axis = np.linalg.eigh(self.fitted @ self.fitted.T)[1][:, -1]
        self.axis = axis * np.sign(axis[np.abs(axis).argmax()])
        """The combination of the targets that is predicted best."""
        self.sizes = self.fit.terms.by_column(
            np.linalg.norm(self.fit.slopes, axis=0), predictors.n_columns
        )
        """For each column, the sum of its terms' absolute slopes."""
        self.is_continuous = any(one.n_distinct > tuning.DISCRETE_VALUES for one in variables)
        if self.fit.noise < tuning.NEARLY_FIXED:
            self.columns = self._unfixed()

    def _targets(self, trends: Floats, also: Floats | None) -> Floats:
        predictors = self._predictors
        trends = unit_rows(predictors.centred(trends))
        if len(trends) > tuning.MOST_TARGETS:
            owners, plain = predictors.plain
            overlaps = (plain @ predictors.whitened(trends).T)[
                among(owners, predictors.given) & ~among(owners, self._group)
            ]
            axes = np.linalg.eigh((overlaps.T @ overlaps).astype(float))[1][
                :, -tuning.MOST_TARGETS :
            ]
            trends = axes.T.astype(np.float32) @ trends
        if also is not None:
            trends = np.vstack([trends, unit_rows(predictors.centred(also))], dtype=np.float32)
        whitened = predictors.whitened(trends)
        size = np.sqrt(np.vdot(whitened, whitened) / predictors.n_rows + np.float32(1e-30))
        return trends / size

    def _unfixed(self) -> list[int]:
        """Leave out a column whose values or ranks are a linear function of those in its fit."""
        variables, n_rows = self._predictors.variables, self._predictors.n_rows
        used = sorted(self.fit.columns, key=lambda column: -self.sizes[column])
        design = np.vstack([np.ones(n_rows), *(one for c in used for one in _lines(variables[c]))])
        design = design[: n_rows // 2]
        sizes, axes = np.linalg.eigh(design @ design.T)
        kept = sizes > 1e-10 * sizes[-1]
        basis = (axes[:, kept] / np.sqrt(sizes[kept])).T @ design

        def is_fixed(vectors: Floats) -> bool:
            left = vectors - vectors @ basis.T @ basis
            return bool((left.var(axis=1) <= tuning.FIXED * vectors.var(axis=1)).all())

        return [c for c in self.columns if not any(map(is_fixed, _lines(variables[c])))]


def _lines(variable: Variable) -> list[Floats]:
    """Return a column's linear terms: in its values and, if they differ, in its ranks."""
    if variable.n_distinct <= 2:
        return [variable.mains()]
    return [variable.mains(), np.vstack([variable.rank, variable.indicators()])]
