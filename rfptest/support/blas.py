"""Holds BLAS to one thread, since its rounding varies with their number."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any


class _Holders:
    def __init__(self) -> None:
        self.lock, self.count, self.limits = threading.Lock(), 0, dict[Any, Any]()


_holders: Any = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.__init__)


@lru_cache(1)
def _controller(has_scipy: bool) -> Any:
    """SciPy may bring a BLAS of its own, so the libraries are listed again once it is loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread(with_scipy: bool = True) -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of our threads leaves.

    threadpoolctl may heed only the thread that set it. So enter this before starting others.
    SciPy is slow to import, so work that has no need of its linear algebra may say so.
    """
    if with_scipy:
        import scipy.linalg  # noqa: F401
    controller = _controller("scipy.linalg" in sys.modules)
    with _holders.lock:
        if controller not in _holders.limits:
            _holders.limits[controller] = controller.limit(limits=1, user_api="blas")
        _holders.count += 1
    try:
        yield
    finally:
        with _holders.lock:
            _holders.count -= 1
            if not _holders.count:
                while _holders.limits:
                    _holders.limits.popitem()[1].restore_original_limits()
