"""Numbers and dates as people write them."""

import datetime as dt

import numpy as np
import pytest

from rfptest.data.cells import Spelling, interpret
from rfptest.data.dates import seconds


def read(*cells, **how):
    reading = interpret("c", cells, np.arange(len(cells)), Spelling(**how))
    return reading and reading.values.tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "-1234.5",
        "-1,234.5",
        "-1.234,5",
        "-1 234,5",
        "−1\u00a0234,50",
        "-1'234.5",
        "-1.2345E3",
        "($1,234.50)",
        "-1234,5 €",
        "1234.5-",
        "－１２３４．５",
    ],
)
def test_number_spellings(cell):
    assert read(cell, "7") == [-1234.5, 7]


def test_a_shared_unit_is_dropped_and_mixed_units_are_refused():
    cells = [f"{size}.5 mm" for size in range(8)]
    assert read(*cells) == [size + 0.5 for size in range(8)]
    with pytest.raises(ValueError, match="'2 cm' in row 8, among numbers in another unit"):
        read(*cells, "2 cm")
    assert read(*(f"{plot}{side}" for plot in range(8) for side in "AB")) is None


def test_one_clear_cell_settles_a_column():
    assert read("1,234", "0,5") == [1.234, 0.5]
    assert read("1,234", "2,345.5") == [1234, 2345.5]
    assert read("1.234", "1.234.567") == [1234, 1234567]
    assert read("1.234", "950", likely_decimal=",") == [1234, 950]


@pytest.mark.parametrize(
    ("cells", "how"),
    [
        (["1,234", "950"], {}),
        (["1.234", "950"], {"points_are_decimal": False}),
        (["01/02/2024", "03/04/2024"], {}),
    ],
)
def test_what_reads_two_ways_is_refused(cells, how):
    with pytest.raises(ValueError, match="two ways"):
        read(*cells, **how)


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-25",
        "2024/3/25",
        "25/03/2024",
        "3/25/24",
        "25.03.2024",
        "25-Mar-24",
        "March 25, 2024",
        "25th March 2024",
        "2024-03-25T01:00:00+01:00",
        "3/25/2024 12:00 AM",
    ],
)
def test_date_spellings(cell):
    assert read(cell) == [seconds(dt.date(2024, 3, 25))]


@pytest.mark.parametrize(
    "cells",
    [
        ["mar", "oct"],
        ["N1A1", "N2A1"],
        ["1-2", "3-4"],
        ["none", "low"],
        ["1_0", "2_0"],
        ["1", "a", "b"],
    ],
)
def test_labels_stay_labels(cells):
    assert read(*cells) is None


@pytest.mark.parametrize(
    "cells",
    [["1.5", "2.5", "3,5"], ["1", "2", "#DIV/0!"], ["2024-01-01", "2024-01-02", "2024-13-45"]],
)
def test_a_stray_is_named(cells):
    with pytest.raises(ValueError, match="in row 2, among"):
        read(*cells)
