"""Generalized least squares with random effects.

Whitened rows have the covariance V = I + U'U, where each row of U is a term times the prior
standard deviation of its slope. A term with a large one is taken out in full, as in least
squares, and one with a small one hardly at all. So terms fade in as the data change.
"""

from collections.abc import Sequence

import numpy as np

from rfptest import tuning
from rfptest.models.additive.terms import Terms, packed
from rfptest.support.arrays import Floats

_BAND = 64  # terms


def random_effects(terms: Floats, variances: Floats | float) -> Floats:
    """Scale whitened terms of mean square 1. `variances` are of slopes, over that of the noise."""
    variances = np.minimum(variances, tuning.MOST_SHRINKAGE / terms.shape[1])
    return terms * np.sqrt(variances).astype(np.float32).reshape(-1, 1)


def pooled_effects(parts: Sequence[tuple[Terms, Floats]]) -> Floats:
    """The same for several sets of terms. One that is in several has the sum of its variances."""
    every = Terms.joined([terms for terms, _ in parts])
    _, firsts, places = np.unique(packed(every.keys), return_index=True, return_inverse=True)
    variances = np.zeros(len(every))
    variances[firsts] = np.bincount(places, np.concatenate([own for _, own in parts]))
    return random_effects(every[variances > 0].whitened, variances[variances > 0])


class MixedModel:
    """An intercept and random effects. `weights` are further ones, for rows already whitened."""

    def __init__(
        self,
        constant: Floats,
        effects: Sequence[Floats],
        weights: Floats | None = None,
        absorbed: Floats | float = 0.0,
    ) -> None:
        from scipy.linalg import lapack

        self.roots = None if weights is None else np.sqrt(weights).astype(np.float32)
        constant = self.weighted(constant)
        terms = np.vstack([constant / np.linalg.norm(constant), *effects], dtype=np.float32)
        if self.roots is not None:
            terms[1:] *= self.roots
        try:
            root = _root(terms)
        except np.linalg.LinAlgError:  # Where rows repeat, their rounding errors add up.
            root = _root(terms.astype(float))
        inverse = lapack.dtrtri(root, lower=1)[0].astype(np.float32)
        self.basis = np.empty_like(terms)
        """B, such that the inverse of V is I - B'B once the intercept is out."""
        for start in range(0, len(terms), _BAND):  # Half of the inverse is zeros.
            end = start + _BAND
            np.matmul(inverse[start:end, :end], terms[:end], out=self.basis[start:end])
        self.free = np.maximum(
            1 - absorbed - np.einsum("kn,kn->n", self.basis, self.basis), tuning.LEAST_FREE
        )
        """One less each row's leverage."""
        self.inflation = 1 / np.maximum(1 - np.float32(absorbed), 0.5)
        """k / (k - 1) in a stratum of k rows: centring them leaves k - 1 degrees of freedom."""

    def weighted(self, vectors: Floats) -> Floats:
        return vectors if self.roots is None else vectors * self.roots

    def residuals(self, vectors: Floats) -> Floats:
        """Multiply weighted vectors by the inverse of V."""
        left = (vectors @ self.basis.T) @ self.basis
        return np.subtract(vectors, left, out=left)


def _root(terms: Floats) -> Floats:
    """Return the Cholesky factor of the terms' products, with the penalties added."""
    gram = (terms @ terms.T).astype(float)
    # The intercept has no penalty. Rounding in single precision must not outweigh the others'.
    gram.flat[len(gram) + 1 :: len(gram) + 1] += 1 + 1e-7 * gram.trace()
    return np.linalg.cholesky(gram)
