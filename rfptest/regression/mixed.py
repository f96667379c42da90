"""Generalized least squares with random effects.

Whitened rows have the covariance V = I + U'U, where each row of U is a term times the prior
standard deviation of its slope. A term with a large one is taken out in full, as in least
squares, and one with a small one hardly at all. So terms fade in as the data change.
"""

from collections.abc import Sequence

import numpy as np

from rfptest import tuning
from rfptest.regression.terms import Terms, packed
from rfptest.support.arrays import Floats


def random_effects(terms: Floats, variances: Floats | float) -> Floats:
    """Scale whitened terms of mean square 1. `variances` are of slopes, over that of the noise."""
    variances = np.minimum(variances, tuning.MOST_SHRINKAGE / terms.shape[1])
    return terms * np.sqrt(variances).astype(np.float32).reshape(-1, 1)


def pooled_effects(parts: Sequence[tuple[Terms, Floats]]) -> Floats:
    """The same for several sets of terms. One that is in several has the sum of its variances."""
    keys = np.concatenate([packed(terms.keys) for terms, _ in parts])
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    variances = np.zeros(len(keys))
    variances[firsts] = np.bincount(places, np.concatenate([own for _, own in parts]))
    each = np.split(variances, np.cumsum([len(terms) for terms, _ in parts]))
    return np.vstack(
        [
            random_effects(terms.whitened[own > 0], own[own > 0])
            for (terms, _), own in zip(parts, each, strict=False)
        ]
    )


class MixedModel:
    """An intercept and random effects. `weights` are further ones, for rows already whitened."""

    def __init__(
        self,
        constant: Floats,
        effects: Floats,
        weights: Floats | None = None,
        absorbed: Floats | float = 0.0,
    ) -> None:
        from scipy.linalg import lapack

        self.roots = None if weights is None else np.sqrt(weights).astype(np.float32)
        constant, effects = self.weighted(constant), self.weighted(effects)
        constant = constant / np.linalg.norm(constant)
        if weights is not None or np.any(absorbed):
            effects = effects - np.outer(effects @ constant, constant)
        gram = (effects @ effects.T).astype(float)
        # Rounding in single precision must not outweigh the identity.
        gram.flat[:: len(gram) + 1] += 1 + 1e-7 * gram.trace()
        self.basis = np.empty((1 + len(effects), len(constant)), np.float32)
        """B, such that the inverse of V is I - B'B once the intercept is out."""
        self.basis[0] = constant
        if len(effects):
            inverse = lapack.dtrtri(np.linalg.cholesky(gram), lower=1)[0]
            np.matmul(inverse.astype(np.float32), effects, out=self.basis[1:])
        self.free = np.maximum(1 - absorbed - np.einsum("kn,kn->n", self.basis, self.basis), 0.01)
        """One less each row's leverage."""

    def weighted(self, vectors: Floats) -> Floats:
        return vectors if self.roots is None else vectors * self.roots

    def residuals(self, vectors: Floats) -> Floats:
        """Multiply weighted vectors by the inverse of V."""
        left = (vectors @ self.basis.T) @ self.basis
        return np.subtract(vectors, left, out=left)
