"""Puts each column's shape in the user's terms: their classes, levels and responses."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from rfptest.analysis.shapes import shape_of
from rfptest.data.study import Study
from rfptest.regression.response_fit import ResponseFit
from rfptest.regression.scales import normal_scores, tamed
from rfptest.regression.terms import columns_of
from rfptest.results.curves import Curve


class Pattern(NamedTuple):
    shape: str = ""
    points_to: Hashable = None
    """A class, or which of several responses the shape is of."""
    top_level: Hashable = None


class Patterns:
    def __init__(self, study: Study, response: ResponseFit) -> None:
        self._study, self._response = study, response
        self._target = (tamed if study.places.axes else normal_scores)(response.target)
        if study.data.response.event is not None:
            self._target = response.target
        self._outputs = study.data.response.output_names()

    def of(
        self, column: int, verdict: str, curves: Sequence[Curve], lead: Hashable = None
    ) -> Pattern:
        """`lead` is the one of several responses that the column acts on most surely.

        A column's `curves` allow for more of the others than its shape does, and may overrule it.
        """
        y, predictors, target = self._study.data.response, self._response.predictors, self._target
        span = self._response.full.span if verdict == "matters" else predictors.constant
        span = span.only(lambda term: column not in columns_of([term]))
        if lead is not None:
            target = target[[self._outputs.index(lead)]]
        word, output, level = shape_of(predictors.variable(column), span, target)
        named = self._outputs[output] if lead is None else lead
        for curve in (one for one in curves if one.response == named and len(one.y) > 1):
            slope = curve.y @ np.linspace(-1, 1, len(curve.y))
            word = "varies" if word == ("falls" if slope > 0 else "rises") else word
        pointed = None
        if y.names:
            pointed = named
        elif y.classes and (word != "varies" or level is not None):
            two = len(y.classes) == 2
            pointed = y.classes[word not in ("falls", "dips")] if two else named
        levels = ("missing", *self._study.data.table.fields[column].levels)
        return Pattern(word, pointed, None if level is None else levels[level])
