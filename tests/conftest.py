import os

import pytest

from rfptest.engine.kernels import _paths

os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(params=_paths.ALL_PATHS)
def kernel_path(request):
    """Run the test on each kernel path. One that the processor lacks shows as skipped."""
    if request.param not in _paths.available_paths():
        pytest.skip(f"this processor has no {request.param}; `make emulate` runs it")
    _paths.use_path(request.param)
    yield request.param
    _paths.use_path(os.environ.get("RFPTEST_KERNELS"))
