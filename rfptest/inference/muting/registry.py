"""Finds the muting that an option names."""

from collections.abc import Sequence
from typing import Any

from rfptest.data.study import Group, Study
from rfptest.inference.muting.base import Muting
from rfptest.inference.muting.conditional import Conditional
from rfptest.inference.muting.knockoff import Knockoff
from rfptest.inference.muting.simple import Drop, Permute, PermutePerTree
from rfptest.inference.muting.supplied import SuppliedFunction, SuppliedTable, read_supplied
from rfptest.support.checks import check_choice

MUTINGS: dict[str, type[Muting]] = {
    kind.name: kind for kind in (Permute, PermutePerTree, Drop, Knockoff, Conditional)
}


def check_muting(
    X: Any, study: Study, groups: Sequence[Group], options: dict[str, Any], default: type[Muting]
) -> Muting:
    """Read the option `muting`, and any that go with it."""
    muting, table = options.get("muting", default.name), study.data.table
    kind = MUTINGS[check_choice("muting", muting, MUTINGS)] if isinstance(muting, str) else None
    for other in MUTINGS.values():
        for name in other.options:
            if name in options and other is not kind:
                raise ValueError(
                    f"{name} applies to muting={other.name!r} only; set that, or leave it out"
                )
    tested = list(dict.fromkeys(column for group in groups for column in group))
    if kind is not None:
        return kind.from_options(study, tested, options)
    if isinstance(muting, Muting):
        return muting
    if callable(muting):
        return SuppliedFunction(muting, X, table)
    return read_supplied(muting, table, [table.names.labels[c] for c in tested], "muting")


def kind_named(name: str) -> type[Muting]:
    """Return the class of the muting that a result's settings name."""
    return MUTINGS.get(name, SuppliedTable)
