"""Holds BLAS to one thread, since its rounding varies with their number."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


class _Holders:
    def __init__(self) -> None:
        self.lock, self.count, self.limits = threading.Lock(), 0, None


_holders: Any = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.__init__)


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  It may bring a BLAS of its own, which must be seen too.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of our threads leaves.

    threadpoolctl may heed only the thread that set it. So enter this before starting others.
    """
    with _holders.lock:
        if not _holders.count:
            _holders.limits = _controller().limit(limits=1, user_api="blas")
        _holders.count += 1
    try:
        yield
    finally:
        with _holders.lock:
            _holders.count -= 1
            if not _holders.count:
                _holders.limits.restore_original_limits()
