"""Finds a period at which whitened errors still repeat."""

import numpy as np

from rfptest import tuning
from rfptest.support.arrays import Floats

_MAX_SLOTS = 1 << 19


def period_in(errors: Floats, time: Floats, step: float, lone: bool = False) -> float | None:
    """Return that of the strongest wave or the most correlated lag, if it stands out.

    `step` is the usual gap between times. A season that drifts shows best as a lag: its waves
    are only its harmonics. With `lone`, only a wave far above the periods near it counts.
    """
    slot = max(step / tuning.SLOTS_A_STEP, float(np.ptp(time)) / _MAX_SLOTS)
    slots = np.rint((time - time.min()) / slot).astype(np.intp)
    taken, n_slots = np.bincount(slots) > 0, int(slots.max()) + 1
    if (n_times := np.count_nonzero(taken)) < tuning.LEAST_TIMES:
        return None
    size = 1 << int(np.log2(n_slots) + tuning.PADDING)
    sums = [np.bincount(slots, row) for row in errors[: tuning.PERIODOGRAMS]]
    power = np.mean([np.abs(np.fft.rfft(row, size)) ** 2 / (row @ row + 1e-300) for row in sums], 0)
    slowest, fastest = 2 * size // n_slots, int(size * min(slot / step, 1) / 2)
    wave, share, count = None, 0.0, len(sums) if lone else 1
    if slowest < fastest:
        # A smooth decay may have been fitted to the wave, and left it low but still alone.
        band = power[slowest : fastest + 1]
        alone = band / _background(band, size / n_slots)
        for heights, margin in ((alone, tuning.LONE_WAVE), (band, tuning.CLEAR_WAVE))[: 2 - lone]:
            # Chance gives less where several periodograms are averaged.
            least = ((np.log(n_times) + margin) ** 0.5 + count**0.5 - 1) ** 2 / count
            if heights.max() > least:
                near = slowest + int(heights.argmax())
                wave = _summit(power, near, size // n_slots // 2)
                share = 2 * float(power[near]) / n_times
                break
    lag = None
    if not lone:
        n_pairs = np.fft.irfft(np.abs(np.fft.rfft(taken, size)) ** 2)[
            : n_slots // tuning.LEAST_CYCLES
        ].round()
        products = np.fft.irfft(power)[: len(n_pairs)] * n_times
        lag = _clearest_lag(
            products, n_pairs, tuning.CLEAR_LAG + tuning.LAG_HARMONICS * share * n_times**0.5
        )
    if lag:
        fundamentals = np.array([size / lag])
    elif wave:
        fundamentals = wave / np.arange(1, np.clip(wave // slowest, 1, tuning.MOST_HARMONICS) + 1)
    else:
        return None
    return size * slot / _fundamental(power[: fastest + 1], fundamentals, size / n_slots)


def _fundamental(power: Floats, near: Floats, stride: float) -> float:
    """Return the frequency, near one of some, whose harmonics together stand out the most.

    A sharp season has many, and its strongest wave may be any of them. They also fix its period
    far better than one wave does.
    """
    offsets = np.linspace(-0.5, 0.5, tuning.FREQUENCIES) * stride / near[0]
    tried = np.outer(near, 1 + offsets[np.argsort(np.abs(offsets), kind="stable")]).ravel()
    waves = np.outer(tried, np.arange(1, 2 * tuning.MOST_HARMONICS + 1))
    heights = np.maximum(np.interp(waves, np.arange(len(power)), power, right=1), 1)
    log_ratios = np.cumsum(heights - 1 - np.log(heights) - tuning.HARMONIC_PENALTY, axis=1).max(
        axis=1
    )
    return float(tried[log_ratios.argmax()])


def _clearest_lag(products: Floats, n_pairs: Floats, least: float) -> float | None:
    """Return a period in slots, if the sum of errors' products at any lag passes `least`."""
    if len(n_pairs) <= 2 * tuning.SLOTS_A_STEP:
        return None
    products, near, lags = (
        np.convolve(one, np.ones(tuning.LAG_WINDOW), "same")
        for one in (products, n_pairs, n_pairs * np.arange(len(n_pairs)))
    )
    scores = products / np.sqrt(np.maximum(near, tuning.LEAST_PAIRS))
    # At lag 1, only a negative autocorrelation shows a season.
    next_time = tuning.SLOTS_A_STEP + tuning.SLOTS_A_STEP // 2
    scores[:next_time] = np.minimum(scores[:next_time], 0) * (np.arange(next_time) > 2)
    if (sizes := np.abs(scores)).max() <= least:
        return None
    # A season shows at each multiple of its period, so take the first that is nearly the best.
    best = int(np.argmax(sizes > max(tuning.NEARLY_BEST * sizes.max(), tuning.CLEAR_LAG)))
    best += int(sizes[best : best + tuning.LAG_WINDOW].argmax())
    return float(lags[best] / near[best]) * (1 if scores[best] > 0 else 2)


def _background(power: Floats, stride: float) -> Floats:
    """Return the usual power near each frequency. Those a `stride` apart are independent."""
    from scipy.ndimage import median_filter

    places = np.arange(0, len(power), stride).astype(np.intp)
    medians = median_filter(power[places], tuning.BACKGROUND, mode="mirror") / np.log(2)
    return np.interp(np.arange(len(power)), places, medians) + 1e-12


def _summit(power: Floats, near: int, reach: int) -> float:
    """A period that is a little off would leave part of a strong season in the errors."""
    peak = near - reach + int(power[near - reach : near + reach + 1].argmax())
    before, top, after = power[peak - 1], power[peak], power[min(peak + 1, len(power) - 1)]
    return peak + float(
        np.clip((after - before) / 2 / (2 * top - before - after + 1e-12), -0.5, 0.5)
    )
