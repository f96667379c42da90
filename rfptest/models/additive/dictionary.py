"""The terms from which a fit chooses."""

from collections.abc import Sequence

import numpy as np

from rfptest.models.additive.terms import Terms
from rfptest.support.arrays import Floats

_BAND = 128  # terms


class Dictionary:
    """Blocks of main terms, which are not copied; and the factors of products, which are too many
    to hold. Those are in the order of their columns."""

    def __init__(self, blocks: Sequence[Terms], paired: Terms) -> None:
        self._blocks, self.mains = [block.whitened for block in blocks], Terms.joined(blocks)
        self.paired, values = paired, paired.values
        n_rows, squares, owners = values.shape[1], np.square(values), paired.columns[:, 0]
        variances = squares @ squares.T / n_rows - np.square(values @ values.T / n_rows)
        # Whitening is taken to shrink a product as it does the more affected of its factors.
        sizes = squares.mean(axis=1) + 1e-30
        variances /= np.maximum.outer(sizes, sizes)
        is_term = (owners[:, None] < owners) & (variances > 1e-6)
        self.spreads = np.sqrt(np.where(is_term, variances, np.inf))
        """Paired by paired: the standard deviation of each product, or inf if it is no term."""

    def main_scores(self, residuals: Floats) -> Floats:
        """Return the length of each main term's products with some whitened residuals."""
        products = np.concatenate([block @ residuals.T for block in self._blocks])
        return np.sqrt(np.vecdot(products, products))

    def product_scores(self, pulls: Floats) -> Floats:
        """The same for the products, given the residuals whitened twice."""
        values = self.paired.values
        squares = np.zeros(self.spreads.shape, np.float32)
        for start in range(0, len(values), _BAND):  # No product is below the diagonal.
            band, later = slice(start, start + _BAND), slice(start, None)
            for pull in pulls:
                squares[band, later] += np.square((values[band] * pull) @ values[later].T)
        return np.divide(np.sqrt(squares, out=squares), self.spreads, out=squares)
