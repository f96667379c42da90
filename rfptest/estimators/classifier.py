"""The drop-in forest for classes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import ensemble
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from rfptest.estimators import public
from rfptest.estimators.drop_in import SHARED_DOC, DropIn
from rfptest.estimators.parameters import criterion_of
from rfptest.support.arrays import Flags, Floats, Indices
from rfptest.support.checks import warn
from rfptest.support.limits import check_memory

_ENOUGH = 20  # rows of a class out of the bag, to judge it by


@public
class RandomForestClassifier(DropIn, ensemble.RandomForestClassifier):  # type: ignore[misc]
    __doc__ = f"""scikit-learn's forest for classes, on rfptest's trees.

It takes factors and missing values as they come.

Parameters
----------
{SHARED_DOC}
class_weight
    As in scikit-learn: a dict, one for each output, "balanced" or "balanced_subsample".
"""
    _scikit_class = ensemble.RandomForestClassifier

    def __init__(
        self,
        n_estimators: int = 100,
        *,
        criterion: str = "gini",
        max_depth: int | None = None,
        min_samples_split: float = 2,
        min_samples_leaf: float = 1,
        min_weight_fraction_leaf: float = 0.0,
        max_features: Any = "sqrt",
        max_leaf_nodes: int | None = None,
        min_impurity_decrease: float = 0.0,
        bootstrap: bool = True,
        oob_score: Any = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        warm_start: bool = False,
        class_weight: Any = None,
        ccp_alpha: float = 0.0,
        max_samples: float | None = None,
        monotonic_cst: Any = None,
        categorical: Any = None,
        keep_data: bool = False,
    ) -> None:
        given = dict(locals())
        super().__init__()
        for name in self._get_param_names():
            setattr(self, name, given[name])

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the likeliest class."""
        return self._likeliest(self._means(X))

    def predict_proba(self, X: Any) -> Any:
        """Return rows by `classes_`, or a list of those for several outputs."""
        return self._shaped(self._chances(self._means(X)))

    def _shaped(self, each: list[Any]) -> Any:
        return each[0] if self.n_outputs_ == 1 else each

    def _chances(self, means: Floats) -> list[Floats]:
        """The trees have an output for each class, but by the Gini index one for two classes."""
        counts = list(map(len, self._classes))
        if counts == [2] and means.shape[1] == 1:
            return [np.hstack([1 - means, means])]
        return np.split(means, np.cumsum(counts)[:-1], axis=1)

    def _likeliest(self, means: Floats) -> NDArray[Any]:
        each = zip(self._classes, self._chances(means), strict=True)
        found = [classes[chances.argmax(axis=1)] for classes, chances in each]
        return found[0] if self.n_outputs_ == 1 else np.column_stack(found)

    def _encoded(
        self, y: NDArray[Any], weights: Floats | None
    ) -> tuple[Floats, Floats | None, Any]:
        check_classification_targets(y)
        self._classes, codes = zip(
            *(np.unique(one, return_inverse=True) for one in y.T), strict=True
        )
        counts = list(map(len, self._classes))
        self.classes_, self.n_classes_ = self._shaped(list(self._classes)), self._shaped(counts)
        check_memory(16 * len(y) * sum(counts), f"{sum(counts):,} classes", "merge rare classes")
        outputs = np.hstack([own[:, None] == np.arange(own.max() + 1) for own in codes])
        is_pair = counts == [2] and criterion_of(self.criterion) == "squared_error"
        outputs = np.array(outputs[:, 1:] if is_pair else outputs, float, order="C")
        if self.monotonic_cst is not None and max(counts) > 2:
            raise ValueError(
                "Monotonicity constraints are not supported with multiclass classification"
            )
        if self.warm_start and isinstance(self.class_weight, str):
            message = "class_weight is worked out afresh from each warm start's rows; pass a dict"
            warn(f"{message} if they differ", UserWarning)
        if self.class_weight == "balanced_subsample" and self.bootstrap:
            return outputs, weights, np.array(codes)
        return outputs, self._weighted(y, codes, weights), None

    def _impurity_scale(self, n_columns: int) -> float:
        return sum(map(len, self._classes)) / n_columns / self.n_outputs_

    def _weighted(self, y: NDArray[Any], codes: Any, weights: Floats | None) -> Floats | None:
        if (wanted := self.class_weight) is None:
            return weights
        if isinstance(wanted, str):
            wanted = ["balanced"] * self.n_outputs_
        wanted = wanted if isinstance(wanted, list) else [wanted]
        if len(wanted) != self.n_outputs_:
            raise ValueError(
                "For multi-output, class_weight should be a list of dicts, one for each of the "
                f"{self.n_outputs_} outputs: the number of elements in class_weight should match"
            )
        given = total = np.ones(len(y)) if weights is None else weights
        for own, classes, places, column in zip(wanted, self._classes, codes, y.T, strict=True):
            if own == "balanced":
                sizes = np.bincount(places, given)
                total = total * (sizes.mean() / np.where(sizes > 0, sizes, np.inf))[places]
            else:
                total = total * compute_class_weight(own, classes=classes, y=column)[places]
        return total

    def _keep_out_of_bag(self, y: NDArray[Any], means: Floats, seen: Flags, scorer: Any) -> None:
        each = self._chances(means)
        if len({chances.shape for chances in each}) > 1:
            raise ValueError(
                "outputs with unlike numbers of classes have no oob_score; leave it out"
            )
        self.oob_decision_function_ = each[0] if self.n_outputs_ == 1 else np.stack(each, axis=2)
        # As in scikit-learn, a scorer gets the places of the classes, and not their labels.
        places = zip(self._classes, y.T, strict=True)
        truth = np.column_stack([classes.searchsorted(own) for classes, own in places])
        rows = _standing_in(truth[:, 0], seen)
        found = np.column_stack([chances[rows].argmax(axis=1) for chances in each])
        truth, lost = truth[rows], ~seen[rows]
        found[lost] = (truth[lost] + 1) % each[0].shape[1]
        if not seen.any():
            self.oob_score_ = np.nan
        elif scorer:
            self.oob_score_ = scorer(
                *(one[:, 0] if self.n_outputs_ == 1 else one for one in (truth, found))
            )
        else:
            self.oob_score_ = float((found == truth).all(axis=1).mean())


def _standing_in(classes: Indices, seen: Flags) -> Indices:
    """List the rows seen, repeating some so that each class keeps its size.

    Heavy weights put most of a rare class in every bag, and a score without it would flatter.
    If too few were seen to stand for the others, those are listed, and are to count as errors.
    """
    rows = [np.flatnonzero(seen)]
    for own in np.unique(classes[~seen]):
        kept, lost = (np.flatnonzero(which & (classes == own)) for which in (seen, ~seen))
        rows.append(np.resize(kept, len(lost)) if len(kept) >= min(len(lost), _ENOUGH) else lost)
    return np.concatenate(rows)
