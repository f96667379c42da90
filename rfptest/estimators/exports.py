"""Our trees in the forms that other tools read: scikit-learn's, and SHAP's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sklearn.tree
from sklearn.base import clone, is_classifier
from sklearn.tree import _tree

from rfptest.data.encode import NUMBER
from rfptest.data.table import Table
from rfptest.engine.inspect import Tree, open_tree
from rfptest.forests._walks import depths_within
from rfptest.forests.bootstrap import BootstrapForest
from rfptest.forests.nodes import Nodes, node_means
from rfptest.support.arrays import Floats
from rfptest.support.checks import listing

_NO_FEATURE = -2
READ_ONLY = "estimators_ are copies, so a change could not take effect; change to_sklearn()'s"


class _Frozen(_tree.Tree):  # type: ignore[misc]
    """A copy of one of our trees. A change to it could not reach the forest, so is refused."""

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if isinstance(found, np.ndarray):
            found.flags.writeable = False
        return found


class _Member:
    def __setattr__(self, name: str, value: Any) -> None:
        if name == "tree_" and name in vars(self):
            raise AttributeError(READ_ONLY)
        super().__setattr__(name, value)


class DecisionTreeRegressor(_Member, sklearn.tree.DecisionTreeRegressor):  # type: ignore[misc]
    """Once it has a tree, it takes no other."""


class DecisionTreeClassifier(_Member, sklearn.tree.DecisionTreeClassifier):  # type: ignore[misc]
    """Once it has a tree, it takes no other."""


def _opened(forest: BootstrapForest, n_jobs: int) -> Iterator[tuple[Tree, Nodes, Floats]]:
    """Yield each tree, what its rows say of its nodes, and their means."""
    inputs = forest.inputs
    fields = [one if one.levels and not inputs.codes else NUMBER for one in forest.fields]
    fields += [NUMBER] * len(inputs.means)
    for index, nodes in enumerate(forest.nodes(n_jobs)):
        tree = open_tree(forest.trees, index, np.zeros(0, np.int32), fields)
        yield tree, nodes, node_means(forest.trees, index, nodes.weights)


def check_exportable(forest: BootstrapForest) -> None:
    """Refuse a forest that scikit-learn's trees could not match on every row."""
    each = list(zip(forest.names.labels, forest.fields, forest.inputs.fits_float32, strict=True))
    if factors := [label for label, field, _ in each if field.levels]:
        raise AttributeError(
            f"scikit-learn's trees cannot split on the factor {listing(factors)}, so there is no "
            "estimators_; encode it as numbers, or for SHAP values call explain(X)"
        )
    if fine := [label for label, _, fits in each if not fits]:
        raise AttributeError(
            f"scikit-learn's trees read float32, which is too coarse for {listing(fine)}, so "
            "there is no estimators_; subtract its mean or rescale it, or for SHAP call explain(X)"
        )


def scikit_trees(
    model: Any, forest: BootstrapForest, n_jobs: int, frozen: bool = True
) -> list[Any]:
    counts = np.ravel(model.n_classes_ if is_classifier(model) else [1] * model.n_outputs_)
    names = ["n_features_in_", "n_outputs_", *["classes_", "n_classes_"] * is_classifier(model)]
    options = {name: getattr(model, name) for name in model.estimator_params}
    read_only = DecisionTreeClassifier if is_classifier(model) else DecisionTreeRegressor
    members, template = [], (read_only if frozen else type(model.estimator))(**options)
    for tree, described, means in _opened(forest, n_jobs):
        nodes, is_leaf = np.zeros(tree.n_nodes, _tree.NODE_DTYPE), tree.feature < 0
        nodes["left_child"], nodes["right_child"] = tree.left, tree.right
        nodes["feature"] = np.where(is_leaf, _NO_FEATURE, tree.feature)
        nodes["threshold"] = np.where(is_leaf, _NO_FEATURE, _as_float32_rounds(tree.threshold))
        nodes["n_node_samples"], nodes["weighted_n_node_samples"] = described[:2]
        nodes["missing_go_to_left"] = tree.missing_left
        nodes["impurity"] = described.impurities * model._impurity_scale(means.shape[1])
        values = np.zeros((tree.n_nodes, len(counts), counts.max()))
        each = model._chances(means) if is_classifier(model) else means.T[..., None]
        for output, own in enumerate(each):
            values[:, output, : own.shape[1]] = own
        member = clone(template)
        vars(member).update({name: getattr(model, name) for name in names})
        kind = _Frozen if frozen else _tree.Tree
        member.tree_ = kind(forest.trees.n_columns, counts.astype(np.intp), len(counts))
        state = {"max_depth": depths_within(tree.left).max(), "node_count": tree.n_nodes}
        member.tree_.__setstate__({**state, "nodes": nodes, "values": values})
        members.append(member)
    return members


def onnx_of(theirs: Any) -> Any:
    """Convert scikit-learn's forest, and tell each split where missing values go."""
    try:
        from skl2onnx import to_onnx
    except ImportError:
        raise ImportError("to_onnx needs skl2onnx; install it with pip install skl2onnx") from None
    model = to_onnx(theirs, np.zeros((1, theirs.n_features_in_), np.float32))
    (node,) = (one for one in model.graph.node if one.op_type.startswith("TreeEnsemble"))
    parts = {one.name: one.ints for one in node.attribute}
    sides = [member.tree_.missing_go_to_left.tolist() for member in theirs.estimators_]
    each = zip(parts["nodes_treeids"], parts["nodes_nodeids"], strict=True)
    parts["nodes_missing_value_tracks_true"][:] = [sides[tree][place] for tree, place in each]
    return model


def _as_float32_rounds(thresholds: Floats) -> Floats:
    """Return the largest doubles that round to the same float32. A new forest's are so already."""
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = thresholds.astype(np.float32)
        middle = rounded / 2.0 + np.nextafter(rounded, np.float32(np.inf)).astype(float) / 2
        middle = np.where(
            middle.astype(np.float32) > rounded, np.nextafter(middle, -np.inf), middle
        )
    return np.where(np.isfinite(rounded), middle, thresholds)


def explanation_of(forest: BootstrapForest, table: Table, n_jobs: int) -> Any:
    """Return SHAP values, which are worked out in doubles.

    A forest saved by release 0.2 splits on sets of levels. SHAP's trees have only thresholds, so
    each such set gets a column, and a factor's value is the sum of those of its columns.
    """
    try:
        import shap
    except ImportError:
        raise ImportError("explain needs SHAP; install it with pip install shap") from None
    columns = [np.asarray(array, float) for array in forest.inputs.columns(table).source]
    owners, known, trees = forest.inputs.owners.tolist(), dict[Any, int](), []
    for tree, nodes, means in _opened(forest, n_jobs):
        features, thresholds = tree.feature.copy(), np.nan_to_num(tree.threshold, nan=0.5)
        for node, levels in enumerate(tree.left_levels):
            if levels is not None:
                column = int(tree.feature[node])
                key = column, levels, bool(tree.missing_left[node])
                if key not in known:
                    known[key] = len(columns)
                    columns.append(_goes_right(table, *key))
                    owners.append(column)
                features[node] = known[key]
        trees.append(
            {
                "children_left": tree.left,
                "children_right": tree.right,
                "children_default": np.where(tree.missing_left, tree.left, tree.right),
                "features": features,
                "thresholds": thresholds,
                "values": means / forest.trees.n_trees,
                "node_sample_weight": nodes.weights,
            }
        )
    explainer = shap.TreeExplainer({"trees": trees, "input_dtype": float, "internal_dtype": float})
    data = np.column_stack(columns)
    found = np.moveaxis(explainer.shap_values(data, check_additivity=False), 1, 0)
    values = np.zeros((table.n_columns, *found.shape[1:]))
    np.add.at(values, owners, found)
    base = np.broadcast_to(np.squeeze(explainer.expected_value), found.shape[1:])
    names = list(map(str, table.names.labels))
    shown = np.column_stack(table.arrays) + [float(one.origin) for one in table.fields]
    return shap.Explanation(np.moveaxis(values, 0, 1), base, shown, feature_names=names)


def _goes_right(table: Table, column: int, levels: Any, missing_left: bool) -> Floats:
    """The engine sends a level that it never saw to the right."""
    sides = [*(level not in levels for level in table.fields[column].levels), True]
    codes = np.nan_to_num(table.arrays[column], nan=-1).astype(np.intp)
    return np.array([*sides, not missing_left], float)[codes]
