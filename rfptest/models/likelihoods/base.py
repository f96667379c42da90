"""What the solver needs of a likelihood, and what the estimates need besides."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from rfptest.support.arrays import Floats, Indices

MAX_EXPONENT = 200  # Exponentials of larger numbers would overflow when they are multiplied.


class State(NamedTuple):
    """A likelihood, evaluated at a linear predictor. The arrays are outputs by rows."""

    linear: Floats
    log_likelihood: float
    means: Floats
    variances: Floats


class Likelihood(ABC):
    """`y` is outputs by rows, and slopes are outputs by terms. `weights` are the rows'.

    A design is terms by rows, or a stack of those with one for each output. A new likelihood
    defines `state`. Its derivatives are by default those of independent outputs with a canonical
    link; any other overrides `gradient`, `information` and `scores`.
    """

    name: str
    scale: str
    """That on which its slopes are reported."""
    has_intercept: ClassVar[bool] = True
    """If not, a constant changes nothing, and a design must have none."""
    can_separate: ClassVar[bool] = False
    """Whether it is of classes, whose variances vanish where a design separates them."""
    strata: Indices | None = None
    """Those whose intercepts it allows for by itself."""

    def __init__(self, y: Floats, weights: Floats) -> None:
        self.y, self.weights = y, weights

    @abstractmethod
    def state(self, linear: Floats) -> State: ...

    def gradient(self, design: Floats, state: State) -> Floats:
        """Return the derivatives of the log likelihood, in the shape of the slopes."""
        return (design @ ((self.y - state.means) * self.weights)[..., None])[..., 0]

    def information(self, design: Floats, state: State) -> Floats:
        """Return minus its second derivatives, as a stack of diagonal blocks.

        There is a block for each output if they are independent, and otherwise one for them all.
        """
        scaled = design * np.sqrt(self.weights * state.variances).astype(design.dtype)[:, None]
        rounding = 100 * np.finfo(design.dtype).eps  # It must not make the matrix indefinite.
        return scaled @ scaled.mT * (1 + rounding * np.eye(design.shape[-2]))

    def scores(self, design: Floats, state: State, contrasts: Floats) -> Floats:
        """Return each row's part of the gradient along some contrasts of all the slopes."""
        each = contrasts.reshape(len(contrasts), len(self.y), -1).swapaxes(0, 1)
        pairs = zip(each, (self.y - state.means) * self.weights, strict=True)
        return np.asarray(sum(own @ design * residuals for own, residuals in pairs))

    def expanded(self, design: Floats) -> Floats:
        """Return the design that is fitted. Any terms of the likelihood's own come last."""
        return design

    def reweighted(self, weights: Floats) -> Self:
        return type(self)(self.y, weights)

    def centred(self, design: Floats, state: State) -> Floats:
        """Take from each term what any intercepts outside the design would."""
        if self.has_intercept:
            return design
        strata = np.zeros(len(self.weights), np.intp) if self.strata is None else self.strata
        return centred_within(strata, design, self.weights * state.variances[0])


def linear_predictor(slopes: Floats, design: Floats) -> Floats:
    return (slopes[:, None] @ design)[:, 0]


def centred_within(strata: Indices, values: Floats, weights: Floats) -> Floats:
    sizes = np.bincount(strata, weights) + 1e-300
    if len(sizes) == 1:
        return values - (values @ weights / sizes)[:, None]
    sums = np.array([np.bincount(strata, row * weights) for row in values])
    return values - (sums.reshape(-1, len(sizes)) / sizes)[:, strata]
