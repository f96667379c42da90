"""What a check for dependent rows found, and what to tell the user of it."""

from collections.abc import Hashable
from dataclasses import dataclass

from rfptest.support.words import label_of


@dataclass(frozen=True)
class DependenceCheck:
    """How alike the residuals of neighbouring rows are.

    Attributes
    ----------
    along
        "row order", "time" or "coordinates".
    columns
        Those that place the rows, if any.
    correlation, z_score
        That of neighbours' residuals, and the same in standard errors.
    is_clear
        Whether it is both too large to ignore and too large for chance.
    """

    along: str
    columns: list[Hashable]
    correlation: float
    z_score: float
    is_clear: bool

    @property
    def subject(self) -> str:
        return " and ".join(map(label_of, self.columns)) or "the table"


Checks = list[DependenceCheck] | None


def notices(checks: Checks) -> list[str]:
    """Word the clearest check of each kind. Where a column explains it, row order is left out."""
    clear = {
        one.along: one
        for one in sorted(checks or (), key=lambda one: one.correlation)
        if one.is_clear
    }
    if "time" in clear:
        clear.pop("row order", None)
    cures = {
        "row order": "Pass each row's date or position as time= (--time), "
        "or its site as clusters= (--clusters)",
        "time": "Pass that column as time= (--time)",
        "coordinates": "Pass those columns as coordinates= (--coordinates)",
    }
    return [
        f"the rows are not independent: residuals are alike in rows that are close in "
        f"{one.subject} (correlation {one.correlation:.2f}), so p-values may be far too small. "
        f"{cures[along]}"
        for along, one in clear.items()
    ]
