"""The blocks loop against the losses worked out in full."""

import numpy as np
import pytest
from scipy import stats
from support import RISK

from rfptest.methods.blocks._versions import choose
from rfptest.methods.blocks.versions import VersionSwap


@pytest.mark.parametrize(("n_blocks", "n_versions", "n_outputs"), [(5, 2, 1), (4, 3, 1), (3, 5, 3)])
def test_each_choice_gets_the_muted_loss_minus_the_full_loss(n_blocks, n_versions, n_outputs):
    random = np.random.default_rng(n_blocks)
    # The rows' block, then as VersionSwap takes them.
    predictions = random.normal(size=(n_blocks, n_blocks, n_versions, n_versions, 11, n_outputs))
    predictions[range(n_blocks), range(n_blocks)] = 0
    y, shares = random.normal(size=(n_blocks, 11, n_outputs)), random.random((n_blocks, 11))
    choices = choose(0, n_blocks, n_versions, n_versions**n_blocks - 1)
    assert len(np.unique(choices, axis=0)) == n_versions**n_blocks

    def losses(choice):
        total = np.zeros(2)
        for block in range(n_blocks):
            forests = np.delete(predictions[block, :, :, choice[block]], block, axis=0)
            real = np.delete(choice, block)[:, None] == np.arange(n_versions)
            for side, chosen in enumerate((real, ~real)):
                total[side] += shares[block] @ ((y[block] - forests[chosen].mean(axis=0)) ** 2).sum(
                    axis=1
                )
        return total

    swap = VersionSwap(choices, n_versions)
    for block in range(n_blocks):
        for part in (slice(3), slice(3, None)):
            swap.add(block, predictions[block][..., part, :], y[block, part], shares[block, part])
    outcome, expected = swap.outcome(), np.array(list(map(losses, choices)))
    assert [outcome.statistic, *outcome.null] == pytest.approx(expected[:, 1] - expected[:, 0])
    assert [outcome.loss_full, outcome.loss_muted] == pytest.approx(expected[0])


def test_sampled_choices_are_uniform():
    choices = choose(3, 3, 5, 20_000)
    assert not choices[0].any()
    assert stats.chisquare(np.bincount(choices[1:] @ [25, 5, 1], minlength=125)).pvalue > RISK
