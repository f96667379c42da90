"""What the reader left out, guessed or changed, and how to undo it."""

from collections import defaultdict
from typing import SupportsInt

from rfptest.support.checks import listing


class Notes:
    """One note covers all the columns of which the same is to be said."""

    def __init__(self) -> None:
        self._general: list[str] = []
        self._counts: dict[tuple[str, str], dict[str, int]] = defaultdict(dict)

    def add(self, text: str) -> None:
        self._general.append(text)

    def about(
        self, column: str, count: SupportsInt, what: str, cure: str, add: bool = False
    ) -> None:
        """`what` was done to, or seen in, `count` of a column's cells."""
        counts = self._counts[what, cure]
        counts[column] = int(count) + add * counts.get(column, 0)

    def general(self) -> list[str]:
        return list(dict.fromkeys(self._general))

    def all(self) -> list[str]:
        return self.general() + [
            f"{what} in {listing(counts, 4)} ({_cells(sum(counts.values()))}); {cure}"
            for (what, cure), counts in self._counts.items()
        ]


def _cells(count: int) -> str:
    return f"{count:,} cell{'s' * (count != 1)}"
