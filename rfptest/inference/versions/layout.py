"""How many blocks and versions an exact test has."""

from dataclasses import dataclass
from typing import Any

from rfptest.inference.base import DEFAULT_PERMUTATIONS
from rfptest.support.checks import check_count
from rfptest.support.limits import MAX_BLOCKS

USUAL_BLOCKS = 8


@dataclass(frozen=True)
class Layout:
    n_blocks: int
    n_versions: int
    """Of each block: the real one and its muted copies."""
    n_scored: int
    """How many of the blocks' rows count in the loss."""

    @property
    def n_forests(self) -> int:
        return self.n_blocks * self.n_versions

    @property
    def n_choices(self) -> int:
        return self.n_versions**self.n_blocks

    @property
    def bytes_of_sums(self) -> int:
        """What the sums of products take, with room for a test set."""
        return 8 * (self.n_forests + self.n_versions) ** (3 if self.n_versions > 2 else 2)

    def describe(self) -> dict[str, Any]:
        return {"n_blocks": self.n_blocks, "n_versions": self.n_versions}


def enough_choices(n_permutations: int) -> int:
    """Ten times those drawn, so that few draws are the true choice or its near neighbours."""
    return 10 * (max(n_permutations, DEFAULT_PERMUTATIONS) + 1)


def check_blocks(requested: Any, n_rows: int, n_units: int) -> int:
    count = check_count("n_blocks", requested, 2, MAX_BLOCKS)
    if 2 * count > n_units:
        unit = "rows" if n_units == n_rows else "clusters"
        raise ValueError(
            f"too few {unit} for n_blocks={count}: each block needs two, and there are "
            f"{n_units}; lower n_blocks to {n_units // 2}"
        )
    return count
