"""Many columns' lines, for fits on them all at once."""

import numpy as np

from rfptest.support._products import inner
from rfptest.support.arrays import Floats, Indices


class Lines:
    """`matrix` has whitened vectors as rows."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix.astype(np.float64)
        self._gram = self.products(self.matrix)

    def products(self, vectors: Floats) -> Floats:
        return inner(self.matrix, vectors)

    def among(self, places: Indices) -> Floats:
        """Return the inner products of some of them."""
        return self._gram[places][:, places]
