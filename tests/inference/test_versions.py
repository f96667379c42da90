"""The loops of the exact tests against the losses worked out in full."""

import numpy as np
import pytest
from scipy import stats
from support import RISK

from rfptest.inference.losses import Loss
from rfptest.inference.versions._versions import choose
from rfptest.inference.versions.swap import start_swap


def log_loss(y, prediction):
    right = np.where(y == 1, prediction, 1 - prediction) if y.shape[1] == 1 else y * prediction
    return -np.log(np.clip(right.sum(axis=1), 0.001, 0.999))


def cubed(y, prediction):
    return np.abs(y - prediction) ** 3


LOSSES = [
    (Loss("squared_error"), lambda y, prediction: np.square(y - prediction).sum(axis=1)),
    (Loss("absolute_error"), lambda y, prediction: np.abs(y - prediction).sum(axis=1)),
    (Loss("log_loss"), log_loss),
    (Loss("cubed", cubed), lambda y, prediction: cubed(y, prediction).sum(axis=1)),
]


@pytest.mark.parametrize(("loss", "by_row"), LOSSES, ids=[loss.name for loss, _ in LOSSES])
@pytest.mark.parametrize(("n_blocks", "n_versions", "n_outputs"), [(5, 2, 1), (4, 3, 1), (3, 5, 3)])
def test_each_choice_gets_the_muted_loss_minus_the_full_loss(
    n_blocks, n_versions, n_outputs, loss, by_row
):
    random, size = np.random.default_rng(n_blocks), 140
    # The rows' block, the forests' block and version, then the rows' version.
    predictions = random.random((n_blocks, n_blocks, n_versions, n_versions, size, n_outputs))
    predictions[range(n_blocks), range(n_blocks)] = 0
    rows = random.permutation(n_blocks * size).reshape(n_blocks, size)
    y = np.eye(3)[random.integers(3, size=rows.size)][:, :n_outputs]
    shares = random.random(rows.size) / rows.size
    choices = choose(0, n_blocks, n_versions, n_versions**n_blocks - 1)
    assert len(np.unique(choices, axis=0)) == n_versions**n_blocks

    def losses(choice):
        total = np.zeros(2)
        for block, own in enumerate(rows):
            forests = np.delete(predictions[block, :, :, choice[block]], block, axis=0)
            real = np.delete(choice, block)[:, None] == np.arange(n_versions)
            for side, chosen in enumerate((real, ~real)):
                total[side] += shares[own] @ by_row(y[own], forests[chosen].mean(axis=0))
        return total

    swap = start_swap(loss, choices, n_versions, y, False)
    for block, own in enumerate(rows):
        by_forest = predictions[block].reshape(-1, *predictions.shape[3:])
        for part in (slice(3), slice(3, None)):
            swap.add(block, by_forest[:, :, part], own[part], shares[own[part]])
    outcome, expected = swap.outcome(), np.array(list(map(losses, choices)))
    assert [outcome.statistic, *outcome.null] == pytest.approx(expected[:, 1] - expected[:, 0])
    assert [outcome.loss_full, outcome.loss_muted] == pytest.approx(expected[0])


def test_sampled_choices_are_uniform():
    choices = choose(3, 3, 5, 20_000)
    assert not choices[0].any()
    assert stats.chisquare(np.bincount(choices[1:] @ [25, 5, 1], minlength=125)).pvalue > RISK
