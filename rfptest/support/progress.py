"""Shows a call's stages in a tqdm bar, on a terminal or in a notebook, once it proves long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

DELAY_SECONDS, _TICK_SECONDS = 1.0, 0.2
_COUNTED = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"

_local = threading.local()


@dataclass
class _Call:
    """The time from which a call's bars show, and the bar of the stage that it is in."""

    due: float
    bar: Any = None

    def new_bar(self, **options: Any) -> Any:
        delay = max(self.due - time.monotonic(), 0)
        return _bar_class()(
            delay=delay, mininterval=_TICK_SECONDS / 2, miniters=0, smoothing=0, leave=False,
            position=0, **options,
        )  # fmt: skip

    def tick(self, over: threading.Event) -> None:
        """tqdm draws only when it is updated, so alone it shows nothing through one long step."""
        with self.new_bar(bar_format="working [{elapsed}]") as uncounted:
            while not over.wait(_TICK_SECONDS):
                (uncounted if (bar := self.bar) is None else bar).update(0)


class Stage(NamedTuple):
    bar: Any = None

    def advance(self, count: float = 1) -> None:
        if self.bar is not None:
            self.bar.update(count)


def is_shown() -> bool:
    return getattr(_local, "call", None) is not None


@contextmanager
def showing(wanted: bool) -> Iterator[None]:
    """Show the stages of what this thread does. Within another such call, that one decides."""
    if hasattr(_local, "call"):
        yield
        return
    _local.call = _Call(time.monotonic() + DELAY_SECONDS) if wanted and _is_watched() else None
    over = threading.Event()
    try:
        if is_shown():
            clock = threading.Thread(target=_local.call.tick, args=(over,), daemon=True)
            with suppress(RuntimeError):  # The system may have no thread to spare.
                clock.start()
        yield
    finally:
        over.set()
        if vars(_local).pop("call") and clock.is_alive():
            clock.join()


def shows_progress(function: F) -> F:
    """Show a function's stages, unless it is called with `progress=False`."""

    @wraps(function)
    def shown(*arguments: Any, **options: Any) -> Any:
        with showing(bool(options.get("progress", True))):
            return function(*arguments, **options)

    return cast(F, shown)


@contextmanager
def stage(label: str, total: float, done: float = 0) -> Iterator[Stage]:
    """Name some work. Of stages within each other, the outermost with several steps is shown."""
    if not (label and total > 1 and is_shown()) or (call := _local.call).bar is not None:
        yield Stage()
        return
    with call.new_bar(
        desc=label, total=total, initial=done, unit_scale=total >= 1e5, bar_format=_COUNTED
    ) as call.bar:
        try:
            yield Stage(call.bar)
        finally:
            call.bar = None


def steps(items: Sequence[T], label: str) -> Iterator[T]:
    """Go through some items as a stage."""
    with stage(label, len(items)) as own:
        for item in items:
            yield item
            own.advance()


def _is_watched() -> bool:
    """tqdm's own test, `disable=None`, would hide the bar in a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return sys.stderr is not None and (hasattr(shell, "kernel") or sys.stderr.isatty())


@cache
def _bar_class() -> Any:
    """tqdm, without the monitoring thread that would outlive the call."""
    from tqdm import tqdm

    return type("Bar", (tqdm,), {"monitor_interval": 0})
