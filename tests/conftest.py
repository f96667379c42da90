import os

import pytest

from rfptest.engine import _kernels

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture
def each_path():
    """Iterate over this to run on every kernel path that the processor has."""

    def paths():
        for name in _kernels.available_paths():
            _kernels.use_path(name)
            yield name

    yield paths
    _kernels.use_path(os.environ.get("RFPTEST_KERNELS"))
