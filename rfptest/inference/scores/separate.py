"""Tests each output by itself, and joins the p-values.

In time or space, each species or class has a covariance of its own, and no one whitening suits
them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rfptest.data.encode import NUMBER
from rfptest.data.response import Response
from rfptest.data.study import Group, Study
from rfptest.inference.base import Test
from rfptest.inference.outcome import Outcome, adjust


class SeparateTests:
    def __init__(self, study: Study, make: Callable[[Study], Test]) -> None:
        self._response = response = study.data.response
        self._tests = [
            make(
                replace(
                    study,
                    data=replace(
                        study.data,
                        response=Response(
                            y[:, None], NUMBER, per=response.per, sizes=response.sizes
                        ),
                    ),
                )
            )
            for y in response.values.T[response.varying]
        ]

    def run(self, groups: Sequence[Group]) -> list[Outcome]:
        return list(map(self._joined, zip(*(one.run(groups) for one in self._tests), strict=True)))

    def _joined(self, outcomes: Sequence[Outcome]) -> Outcome:
        """The p-value is Simes's, and the other numbers are those of the surest output."""
        pvalues = np.array([one.pvalue for one in outcomes])
        each = np.ones(len(self._response.varying))
        each[self._response.varying] = adjust(pvalues, "holm")
        return outcomes[int(pvalues.argmin())]._replace(
            pvalue=float(adjust(pvalues, "bh").min()),
            by_response=tuple(each.tolist()) if self._response.names else (),
        )
