"""Round numbers that a result can hold in place of the values of rows."""

import numpy as np

from rfptest.support.arrays import Floats


def grid_of(values: Floats, most_steps: int = 75) -> Floats:
    """Return the multiples of a round step that lie within the values. Whole ones stay whole."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        return np.array([low])
    least = max((high - low) / most_steps, float(not (values % 1).any()))
    power = int(np.floor(np.log10(least)))
    factor = next((one for one in (1, 2, 5) if one * 10.0**power >= least), 10)
    step = factor * 10.0**power
    first, last = int(np.ceil(low / step)), int(np.floor(high / step))
    return np.unique([float(f"{count * factor}e{power}") for count in range(first, last + 1)])
