"""The quick way with small numeric codes, against the general one."""

import numpy as np
import pytest

from rfptest.data.encode import encode, encode_like
from rfptest.data.sources import code_array

COLUMNS = [
    np.array([2.0, 0, 7, 2, np.nan, -0.0]),
    np.array([255, 3, 3], np.uint8),
    np.array([256, 3, 3]),
    np.array([2**63 + 1, 3], np.uint64),
    np.array([-1, 3, 3], np.int8),
    np.array([1.5, 3, np.inf], np.float32),
    np.array([1, 3, 0], np.float16),
    np.array([1, 3, 0], ">f8")[::-1],
    np.array([1, 1 + np.finfo(np.longdouble).eps], np.longdouble),
    np.array([True, False, True]),
    np.array([np.nan, np.nan]),
]


@pytest.mark.parametrize("train", COLUMNS, ids=str)
def test_both_ways_agree(train):
    field, values = encode("x", train, True)
    expected_field, expected = encode("x", code_array(train), True)
    assert field == expected_field
    assert list(map(type, field.levels)) == list(map(type, expected_field.levels))
    assert np.array_equal(values, expected, equal_nan=True)
    for test in COLUMNS:
        placed, expected = (encode_like("x", new, field) for new in (test, code_array(test)))
        assert np.array_equal(placed, expected, equal_nan=True)
