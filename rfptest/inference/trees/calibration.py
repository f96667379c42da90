"""Warns where Algorithm 1 is known to give too many false positives.

Swapping trees accounts for the noise between trees, not for the luck of the sample or of
the shuffle, which all trees share. That luck counts for more as rows are reused (B k / n),
and as more of the table is muted. The limits below follow the line at which false positives
pass about 0.075 in the map of docs/validity.md.
"""

from collections.abc import Sequence

from rfptest.data.study import Group, Study
from rfptest.forests.bagging import Bagging
from rfptest.inference.muting.base import Muting
from rfptest.support.checks import CalibrationWarning, warn

_USUAL_SHARE = 0.1
_MOST_EVER = 150  # A little past the end of the map.


def max_reuse(share_muted: float, per_tree: bool) -> float:
    """Return the B k / n up to which false positives stay below about 0.075."""
    if per_tree:
        return min(max(20, 9 / share_muted), _MOST_EVER)
    return min(max(3.5, 32 * (_USUAL_SHARE / share_muted) ** 1.4), _MOST_EVER)


def check_calibration(
    study: Study, groups: Sequence[Group], bagging: Bagging, n_held: int, muting: Muting
) -> list[str]:
    """Warn, and return the warning, if these settings are outside the safe region."""
    n_columns = study.data.table.n_columns
    n_muted = max(map(len, groups))
    # Rows of one cluster share their luck, so it is the clusters that get reused.
    n_units = study.n_units - n_held
    reuse = bagging.n_trees * bagging.subsample_size / n_units
    limit = max_reuse(n_muted / n_columns, muting.per_tree)
    if reuse <= limit:
        return []
    cure = (
        f"lower n_trees to {max(int(bagging.n_trees * limit / reuse), 1):,} or lower subsample_size"
    )
    if muting.shuffles and reuse <= max_reuse(n_muted / n_columns, True):
        cure += ", or use muting='permute_per_tree'"
    unit = "row" if study.clusters is None else "cluster"
    return _caution(
        f"each {unit} is drawn about {reuse:.1f} times (B k / n), and with {n_muted} of "
        f"{n_columns} features muted the safe limit is {limit:.1f}",
        cure,
    )


def check_reuse(reuse: float) -> list[str]:
    """The same, for forests that were fitted elsewhere."""
    limit = max_reuse(_USUAL_SHARE, False)
    if reuse <= limit:
        return []
    return _caution(
        f"these forests draw each row about {reuse:.0f} times (B k / n), "
        f"and the safe limit is {limit:.0f}",
        "refit them with fewer trees or smaller subsamples",
    )


def _caution(cause: str, cure: str) -> list[str]:
    message = f"false positives may exceed 7.5%: {cause}; {cure}, or use swap='forests'"
    return [warn(message, CalibrationWarning)]
