"""One progress bar for a whole call, on a terminal or in a notebook, once it proves long.

The calling thread names its stages. A thread of the bar's own draws them, so that the clock
runs on through a step that cannot be counted.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar, cast

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

DELAY_SECONDS, _TICK_SECONDS = 1.0, 0.2
_COUNTED = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"

_local = threading.local()


@dataclass(eq=False)
class Stage:
    label: str
    total: float = 0
    done: float = 0
    start: float = field(default_factory=time.monotonic)

    def advance(self, count: float = 1) -> None:
        self.done += count


def is_shown() -> bool:
    return bool(getattr(_local, "stages", None))


@contextmanager
def showing(wanted: bool) -> Iterator[None]:
    """Show the stages of what this thread does. Within another such call, that one decides."""
    if hasattr(_local, "stages"):
        yield
        return
    stages, over, drawer = [Stage("working")] * (wanted and _is_watched()), threading.Event(), None
    _local.stages = stages
    try:
        with suppress(RuntimeError):  # The system may have no thread to spare.
            if stages:
                thread = threading.Thread(target=_draw, args=(stages, over), daemon=True)
                thread.start()
                drawer = thread
        yield
    finally:
        del _local.stages
        over.set()
        if drawer:
            drawer.join()


def shows_progress(function: F) -> F:
    """Show a function's stages, unless it is called with `progress=False`."""

    @wraps(function)
    def shown(*arguments: Any, **options: Any) -> Any:
        with showing(bool(options.get("progress", True))):
            return function(*arguments, **options)

    return cast(F, shown)


@contextmanager
def stage(label: str, total: float = 0, done: float = 0) -> Iterator[Stage]:
    """Name some work. Of stages within each other, the outermost with several steps is shown."""
    own, stages = Stage(label, total, done), _local.stages if label and is_shown() else []
    stages.append(own)
    try:
        yield own
    finally:
        stages.remove(own)


def steps(items: Sequence[T], label: str) -> Iterator[T]:
    """Go through some items as a stage."""
    with stage(label, len(items)) as own:
        for item in items:
            yield item
            own.advance()


def _is_watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return sys.stderr is not None and (hasattr(shell, "kernel") or sys.stderr.isatty())


def _draw(stages: list[Stage], over: threading.Event) -> None:
    if over.wait(DELAY_SECONDS):
        return
    import shutil

    from tqdm import tqdm

    width, out = min(shutil.get_terminal_size().columns - 1, 80), sys.stderr
    with suppress(OSError, ValueError):  # A closed stream must not stop the work.
        while True:
            now = list(stages)
            one = next((one for one in now if one.total > 1), now[-1])
            counted = one.total > 1
            line = tqdm.format_meter(
                min(one.done, one.total),
                one.total,
                time.monotonic() - (one if counted else now[0]).start,
                width,
                one.label,
                ascii=not str(getattr(out, "encoding", "")).lower().startswith("utf"),
                unit_scale=one.total >= 1e5,
                bar_format=_COUNTED if counted else "{desc} [{elapsed}]",
            )
            # The cursor goes back, so that a warning writes over the bar, and not after it.
            print(f"\r{line:<{width}}", end="\r" * out.isatty(), file=out, flush=True)
            if over.wait(_TICK_SECONDS):
                break
        print(f"\r{'':<{width}}\r", end="", file=out, flush=True)
