"""What every way of muting takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from rfptest.data.study import Group, Part, Study
from rfptest.inference.muting.shuffle import Shuffler
from rfptest.models.additive.regressor import Regressor
from rfptest.support._random import derive
from rfptest.support.arrays import Floats, Indices


@dataclass(frozen=True)
class Muted:
    """What becomes of a group of columns. With no copies and no donors, they are dropped."""

    group: Group
    copies: Sequence[list[Floats]] = ()
    """Each holds a replacement for every column, indexed like the whole table."""
    donors: Callable[[Indices], Indices] | None = None
    """Given each tree's rows, the rows in which it reads the group."""
    expected: Sequence[Floats] = ()
    """What the other columns predict for each of the group's, where that was modelled."""

    @property
    def arrays(self) -> list[Floats]:
        """The first copy, if there is one."""
        return self.copies[0] if self.copies else []

    def only(self, copy: int) -> "Muted":
        return replace(self, copies=self.copies[copy : copy + 1])


class Muting(ABC):
    """One way to mute columns."""

    name: str
    description: ClassVar[str]
    """Completes "features ..." in a summary."""
    shuffles: ClassVar[bool] = False
    """It ignores the other columns, so a mere proxy can be significant."""
    per_tree: ClassVar[bool] = False
    """Each tree gets a draw of its own."""
    removes: ClassVar[bool] = False
    """The muted table has fewer columns."""
    many_copies: ClassVar[bool] = False
    """It can make several copies that are exchangeable with the real columns."""
    options: ClassVar[tuple[str, ...]] = ()
    """The options that it alone takes."""
    revision: ClassVar[int] = 1
    """Counts the releases in which its draws changed."""

    @classmethod
    def makes_copies(cls) -> bool:
        """Tell whether it gives whole muted columns, as the exact tests need."""
        return not (cls.per_tree or cls.removes)

    @classmethod
    def from_options(cls, study: Study, tested: list[int], options: dict[str, Any]) -> "Muting":
        """Check that it can mute the `tested` columns."""
        return cls()

    def select(self, columns: Sequence[int]) -> "Muting":
        """Return the same muting, for a table of only these columns."""
        return self

    def arrays(self) -> Iterable[Floats]:
        """Return any data of its own, by which a checkpoint knows it."""
        return ()

    def probe(self, study: Study, group: Group) -> Iterable[Floats]:
        """Return what any code of the user's gives, by which a checkpoint knows that."""
        return ()

    def fit(self, part: Part) -> Any:
        """Do the work that all groups share. `mute` finds the result in `muter.model`."""
        return None

    @abstractmethod
    def mute(self, muter: "Muter", group: Group, whole: Group, seed: int) -> Muted:
        """Mute `group`: those columns of `whole` that vary."""


class Muter:
    """Mutes groups of columns, within the rows of `part`."""

    def __init__(self, part: Part, muting: Muting, shuffler: Shuffler, regress: Regressor) -> None:
        self.part, self.shuffler, self.regress = part, shuffler, regress
        self._muting, self.model = muting, muting.fit(part)

    def __call__(self, group: Group, seed: int) -> Muted:
        """Mute a group. The result leaves out columns that cannot change, such as constants."""
        whole, table = tuple(sorted(group)), self.part.table
        group = tuple(column for column in whole if _varies(table.arrays[column], self.part.rows))
        return self._muting.mute(self, group, whole, derive(seed, *whole)) if group else Muted(())

    def real(self, group: Group) -> list[Floats]:
        return [self.part.table.arrays[column][self.part.rows] for column in group]

    def replaced(
        self, group: Group, real: list[Floats], muted: list[Floats], expected: Sequence[Floats] = ()
    ) -> Muted:
        """Wrap up each column's replacements, which are copies by rows."""
        if all(map(_same, real, muted)):
            return Muted(())
        spread = self.part.spread
        copies = [list(map(spread, arrays)) for arrays in zip(*muted, strict=True)]
        return Muted(group, copies, expected=list(map(spread, expected)))


def _same(real: Floats, copies: Floats) -> bool:
    return all(
        ((copies[:, some] == real[some]) | (np.isnan(copies[:, some]) & np.isnan(real[some]))).all()
        for some in (slice(64), slice(None))
    )


def _varies(array: Floats, rows: Indices) -> bool:
    first = array[rows[0]]
    for some in (rows[:64], rows):
        values = array[some]
        if not (np.isnan(values) if np.isnan(first) else values == first).all():
            return True
    return False
