"""Refuses a table on which the scores method cannot fit in memory."""

from collections.abc import Collection

from rfptest import tuning
from rfptest.data.study import Study
from rfptest.models.additive.approximations import Approximations
from rfptest.support.limits import check_memory

_TERMS_A_NUMBER, _USUAL_EFFECTS = 27, 100
_BYTES_A_CELL, _LIBRARIES = 30, 4e8


def check_scores_fit(
    study: Study, columns: Collection[int], approximations: Approximations, n_jobs: int
) -> None:
    """Fits read `columns`. A term takes 4 bytes a row, and a test holds a few copies."""
    n_levels = [min(study.data.table.n_levels[column], tuning.MOST_LEVELS) for column in columns]
    counts = sorted((levels or _TERMS_A_NUMBER for levels in n_levels), reverse=True)
    n_terms = sum(counts[: approximations.candidates])
    copies = 2 * (1 + (not study.rows_are_alike))
    # Any level may be a random effect of a test, and any column gives it a few directions.
    n_effects = min(sum(n_levels) + _USUAL_EFFECTS, n_terms, len(study.data.rows))
    n_directions = max(counts, default=0) + 3 * len(counts[: approximations.neighbours])
    n_outputs = study.data.response.values.shape[1]
    of_tests = n_jobs * (5 * n_effects + 5 * n_directions + 20 * n_outputs)
    a_row = 4 * (copies * n_terms + sum(n_levels) + of_tests) + _BYTES_A_CELL * len(counts)
    check_memory(
        len(study.data.rows) * a_row + _LIBRARIES * (a_row * len(study.data.rows) > _LIBRARIES / 4),
        "the scores method",
        "merge rare levels, lower n_jobs, or take a sample of the rows",
    )
