"""Our trees in the forms that other tools read: scikit-learn's, and SHAP's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.tree import _tree

from rfptest.data.table import Table
from rfptest.engine.inspect import Tree, open_tree
from rfptest.forests.bootstrap import BootstrapForest
from rfptest.support.arrays import Floats

_NO_FEATURE = -2


def _opened(forest: BootstrapForest, n_jobs: int) -> Iterator[tuple[Tree, Floats, Floats]]:
    """Yield each tree, its nodes' sums, and their means."""
    for index, (_, sums) in enumerate(forest.node_sums(n_jobs)):
        tree = open_tree(forest.trees, index, np.zeros(0, np.int32), forest.table.fields)
        means = sums[:, 3:] / sums[:, 1:2] + forest.y.mean(axis=0)
        yield tree, sums, np.where(tree.feature[:, None] < 0, tree.value, means)


def scikit_trees(model: Any, forest: BootstrapForest, n_jobs: int) -> list[Any]:
    if any(field.levels for field in forest.table.fields):
        raise AttributeError(
            "scikit-learn's trees cannot split on factors, so there is no estimators_; "
            "for SHAP values, call explain(X)"
        )
    counts = np.ravel(model.n_classes_ if is_classifier(model) else [1] * model.n_outputs_)
    names = ["n_features_in_", "n_outputs_", *["classes_", "n_classes_"] * is_classifier(model)]
    members = []
    for tree, sums, means in _opened(forest, n_jobs):
        nodes, is_leaf = np.zeros(tree.n_nodes, _tree.NODE_DTYPE), tree.feature < 0
        nodes["left_child"], nodes["right_child"] = tree.left, tree.right
        nodes["feature"] = np.where(is_leaf, _NO_FEATURE, tree.feature)
        nodes["threshold"] = np.where(is_leaf, _NO_FEATURE, tree.threshold)
        nodes["n_node_samples"], nodes["weighted_n_node_samples"] = sums[:, :2].T
        nodes["missing_go_to_left"] = tree.missing_left
        variances = sums[:, 2] / sums[:, 1] - np.square(sums[:, 3:] / sums[:, 1:2]).sum(axis=1)
        is_pair = counts.tolist() == [2]  # Gini's index sums the variances of both classes.
        nodes["impurity"] = variances.clip(0) * (1 + is_pair) / len(counts)
        values = np.zeros((tree.n_nodes, len(counts), counts.max()))
        each = model._chances(means) if is_classifier(model) else means.T[..., None]
        for output, own in enumerate(each):
            values[:, output, : own.shape[1]] = own
        member = clone(model.estimator)
        vars(member).update({name: getattr(model, name) for name in names})
        member.tree_ = _tree.Tree(model.n_features_in_, counts.astype(np.intp), len(counts))
        state = {"max_depth": _depth(tree), "node_count": tree.n_nodes}
        member.tree_.__setstate__({**state, "nodes": nodes, "values": values})
        members.append(member)
    return members


def _depth(tree: Tree) -> int:
    depth, level = 0, np.zeros(1, np.intp)
    while len(level := tree.left[level][tree.left[level] >= 0]):
        depth, level = depth + 1, np.r_[level, level + 1]
    return depth


def explanation_of(forest: BootstrapForest, table: Table, n_jobs: int) -> Any:
    """SHAP's trees have only thresholds, so each set of levels that is split off gets a column.

    A factor's value is the sum of those of its columns.
    """
    try:
        import shap
    except ImportError:
        raise ImportError("explain needs SHAP; install it with pip install shap") from None
    each = zip(table.arrays, table.fields, strict=True)
    columns = [np.asarray(array, float) + field.origin for array, field in each]
    owners, known, trees = list(range(len(columns))), dict[Any, int](), []
    for tree, sums, means in _opened(forest, n_jobs):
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
                "node_sample_weight": sums[:, 1].copy(),
            }
        )
    explainer = shap.TreeExplainer({"trees": trees, "input_dtype": float, "internal_dtype": float})
    data = np.column_stack(columns)
    found = np.moveaxis(explainer.shap_values(data, check_additivity=False), 1, 0)
    values = np.zeros((table.n_columns, *found.shape[1:]))
    np.add.at(values, owners, found)
    base = np.broadcast_to(np.squeeze(explainer.expected_value), found.shape[1:])
    names = list(map(str, table.names.labels))
    return shap.Explanation(
        np.moveaxis(values, 0, 1), base, data[:, : len(names)], feature_names=names
    )


def _goes_right(table: Table, column: int, levels: Any, missing_left: bool) -> Floats:
    """The engine sends a level that it never saw to the right."""
    sides = [*(level not in levels for level in table.fields[column].levels), True]
    codes = np.nan_to_num(table.arrays[column], nan=-1).astype(np.intp)
    return np.array([*sides, not missing_left], float)[codes]
