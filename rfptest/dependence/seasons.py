"""Finds the periods at which whitened errors still repeat."""

import numpy as np

from rfptest.support.arrays import Floats

_SLOTS_A_STEP, _MAX_SLOTS = 4, 1 << 19
_CLEAR_LAG = 3.3  # standard errors
_LEAST_TIMES = 16


def periods_in(errors: Floats, time: Floats, step: float) -> list[float]:
    """Return that of the strongest wave, and of the most correlated lag, where they stand out.

    `step` is the usual gap between times. A season that drifts shows only as a lag.
    """
    slot = max(step / _SLOTS_A_STEP, float(np.ptp(time)) / _MAX_SLOTS)
    slots = np.rint((time - time.min()) / slot).astype(np.intp)
    taken, n_slots = np.bincount(slots) > 0, int(slots.max()) + 1
    if (n_times := np.count_nonzero(taken)) < _LEAST_TIMES:
        return []
    size = 1 << int(np.log2(n_slots) + 4)
    sums = [np.bincount(slots, row) for row in errors[:8]]
    power = np.mean([np.abs(np.fft.rfft(row, size)) ** 2 / (row @ row + 1e-300) for row in sums], 0)
    slowest, fastest = 2 * size // n_slots, int(size * min(slot / step, 1) / 2)
    periods = []
    peak = slowest + int(power[slowest : fastest + 1].argmax()) if slowest < fastest else 0
    if power[peak] > np.log(n_times) + 2 and peak:
        periods.append(size * slot / peak)

    n_pairs = np.fft.irfft(np.abs(np.fft.rfft(taken, size)) ** 2)[: n_slots // 3].round()
    if len(n_pairs) > 2 * _SLOTS_A_STEP:
        products, window = np.fft.irfft(power)[: len(n_pairs)] * n_times, np.ones(3)
        near = np.convolve(n_pairs, window, "same")
        scores = np.convolve(products, window, "same") / np.sqrt(np.maximum(near, 10))
        next_time = 3 * _SLOTS_A_STEP // 2  # Likeness to that is no season, but unlikeness is.
        scores[:next_time] = np.minimum(scores[:next_time], 0) * (np.arange(next_time) > 2)
        best = int(np.abs(scores).argmax())
        if abs(scores[best]) > _CLEAR_LAG and near[best]:
            lag = (
                slot
                * np.convolve(n_pairs * np.arange(len(near)), window, "same")[best]
                / near[best]
            )
            periods.append(lag if scores[best] > 0 else 2 * lag)
    return list(map(float, periods))
