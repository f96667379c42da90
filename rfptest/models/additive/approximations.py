"""The approximations that a large table needs. They are chosen here, and nowhere else."""

from dataclasses import dataclass
from typing import Self

from rfptest import tuning


@dataclass(frozen=True)
class Approximations:
    """Each is None where it is not made."""

    neighbours: int | None = None
    """A feature's fit has the curves and products of just so many columns, and a test its products
    with as many."""
    terms: int | None = None
    """With those, no fit has more terms than this."""
    candidates: int | None = None
    """The response is fitted from just so many columns."""
    sample: int | None = None
    """The forest's direction, R squared, and the pairs of `analyze` use just so many rows."""
    passing: float | None = None
    """A quick test screens the features, and passes those whose p-value is at most this."""

    @classmethod
    def of(cls, n_rows: int, n_columns: int, approximate: bool = True) -> Self:
        if not approximate:
            return cls()
        # The share falls from 1 as the table widens, so the time has no step.
        fewest, most = (count / max(n_columns, 1) for count in tuning.SCREEN_PASSING)
        return cls(
            tuning.NEIGHBOURS if n_columns > tuning.WIDE else None,
            tuning.MOST_TERMS if n_columns > tuning.WIDE else None,
            tuning.CANDIDATES if n_columns > tuning.VERY_WIDE else None,
            tuning.LONG if n_rows > tuning.LONG else None,
            min(max(fewest, tuning.SCREEN_LEVEL), most) if fewest < 1 else None,
        )

    def names(self) -> list[str]:
        made = {"neighbours": self.neighbours, "screening": self.passing, "sample": self.sample}
        return [name for name, size in made.items() if size]
