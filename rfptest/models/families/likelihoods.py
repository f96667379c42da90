"""Regressions through a link, with a ridge penalty that keeps them finite."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rfptest.support.arrays import Floats
from rfptest.support.threads import check_cancelled

_MAX_STEPS, _LONGEST_STEP, _SETTLED = 30, 5.0, 0.02
STEEPEST = 25


class Likelihood(ABC):
    """`y` is one output, or outputs by rows, with a design for each. Rows may be weighted."""

    def __init__(self, y: Floats, weights: Any = 1.0) -> None:
        self.y, self.weights = y, np.broadcast_to(weights, y.shape[-1])

    @abstractmethod
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """Return each row's mean and variance, given its linear predictor."""

    def fit(self, design: Floats, offset: Any = 0.0) -> Floats:
        """Return the linear predictor. `design` is a constant, then terms with N(0, 1) slopes."""
        return offset + combined(self.slopes(design, offset), design)

    def slopes(self, design: Floats, offset: Any = 0.0) -> Floats:
        penalty, slopes = np.r_[1e-6, np.ones(design.shape[-2] - 1)], np.zeros(design.shape[:-1])
        if design.shape[-2] > 2:  # The first term alone is a quick and close start.
            slopes[..., :2] = self.slopes(design[..., :2, :], offset)
        linear = offset + combined(slopes, design)
        for _ in range(_MAX_STEPS):
            check_cancelled()
            mean, variance = self.moments(linear)
            curvature = self.curvature(design, linear, variance) + np.diag(penalty)
            gradient = (
                design @ (self.weights * (self.y - mean))[..., None] - (penalty * slopes)[..., None]
            )
            step = np.linalg.solve(curvature, gradient)[..., 0]
            moved = combined(step, design)
            size = np.sqrt(np.vecdot(moved, moved) / moved.shape[-1])
            share = 1 / np.maximum(self.length(moved, size) / _LONGEST_STEP, 1)[..., None]
            slopes += share * step
            linear += share * moved
            if size.max() < _SETTLED:
                break
        return slopes

    def curvature(self, design: Floats, linear: Floats, variance: Floats) -> Floats:
        scaled = np.multiply(
            design, np.sqrt(self.weights * variance)[..., None, :], dtype=np.float32
        )
        squares = (scaled @ scaled.mT).astype(float)
        return squares * (1 + 1e-5 * np.eye(squares.shape[-1]))  # for rounding

    def length(self, moved: Floats, size: Floats) -> Floats:
        """Measure a step of Newton's method, which is cut short if it is too long."""
        return np.maximum(moved.max(axis=-1), 3 * size)


def combined(slopes: Floats, design: Floats) -> Floats:
    return (slopes[..., None, :] @ design)[..., 0, :]


class Logistic(Likelihood):
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        chances = 1 / (1 + np.exp(-linear.clip(-STEEPEST, STEEPEST)))
        return chances, chances * (1 - chances)

    def length(self, moved: Floats, size: Floats) -> Floats:
        return 2 * size


class Poisson(Likelihood):
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        mean = self.y.mean(axis=-1, keepdims=True) * np.exp(np.clip(linear, -STEEPEST, STEEPEST))
        return mean, mean
