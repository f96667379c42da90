"""Finds the method that an option names."""

from collections.abc import Mapping
from typing import Any

from rfptest.data.forms import special_form
from rfptest.inference.base import Call, Common, Described, Method
from rfptest.inference.blocks.settings import Blocks
from rfptest.inference.exact.settings import ForestSwap
from rfptest.inference.muting.registry import kind_named
from rfptest.inference.scores.settings import Scores
from rfptest.inference.trees.settings import TreeSwap
from rfptest.support.checks import check_choice

METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (ForestSwap, Blocks, Scores)}
SWAPS: dict[str, type[Method]] = {kind.swap: kind for kind in (ForestSwap, TreeSwap)}


def method_named(options: Mapping[str, Any]) -> type[Method]:
    """Return the method that the options ask for, if it takes them all."""
    kind = METHODS[check_choice("method", options.get("method", ForestSwap.name), METHODS)]
    if kind is ForestSwap:  # The mutings that only Algorithm 1 has imply it.
        muting = options.get("muting")
        is_published = isinstance(muting, str) and not kind_named(muting).makes_copies()
        usual = TreeSwap.swap if is_published else ForestSwap.swap
        kind = SWAPS[check_choice("swap", options.get("swap", usual), SWAPS)]
    for name in options:
        takers = [f"method={other.name!r}" for other in METHODS.values() if name in other.options]
        if name in kind.refusals:
            raise ValueError(f"method={kind.name!r} takes no {name}: {kind.refusals[name]}")
        if takers and name not in kind.options:
            raise ValueError(
                f"{name} applies to {' or '.join(takers)} only, not to method={kind.name!r}; "
                "set that, or leave it out"
            )
    if (
        not kind.takes_any_response
        and isinstance(task := options.get("task"), str)
        and task == "counts"
    ):
        raise ValueError(f"method={kind.name!r} takes no task='counts'; use method='scores'")
    return kind


def method_of(settings: Described) -> type[Method]:
    """Return the method that gave a result. One that was saved with no swap is Algorithm 1's."""
    kind = METHODS[settings["method"]]
    return SWAPS[settings.get("swap", TreeSwap.swap)] if kind is ForestSwap else kind


def check_response(kind: type[Method], y: Any) -> None:
    """Refuse a form of y that the method does not take, and name those that do."""
    if not kind.takes_any_response and (form := special_form(y)):
        takers = [f"method={one.name!r}" for one in METHODS.values() if one.takes_any_response]
        raise ValueError(
            f"y holds {form}, and method={kind.name!r} takes one value for each row; "
            f"use {' or '.join(takers)}, or analyze"
        )


def resolve(call: Call) -> Method:
    """Check a call's options, and fill in the defaults."""
    kind = method_named(call.options)
    if call.study.finer and not kind.takes_any_response:
        raise ValueError(
            f"clusters has several groupings, and method={kind.name!r} takes one; "
            "use method='scores', or pass just the coarsest"
        )
    return kind.from_call(call, Common.from_options(call.options))
