"""Puts an analysis's estimates into sentences, and into a table."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from rfptest.models.estimates.records import ALIASED, CURVED, UNBOUNDED, Estimate, Subgroup
from rfptest.results.display.rounding import pvalue_cell
from rfptest.support.words import joined, label_of, number

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

_MAX_QUOTED = 4
_NOTES = {
    CURVED: "one slope does not describe it, so read its curve",
    ALIASED: "the features before it determine it",
    UNBOUNDED: "a level lacks an outcome, the classes are separated, or another feature is "
    "nearly the same",
}


class EstimateWords:
    N_TEXT_COLUMNS = 2

    def __init__(self, analysis: "Analysis") -> None:
        self._analysis, self._each = analysis, defaultdict[Hashable, list[Estimate]](list)
        for one in analysis.estimates or ():
            self._each[one.feature].append(one)
        self._kinds = dict(zip(analysis.features, analysis.kinds, strict=True))
        self._several = len({one.response for one in analysis.estimates or ()}) > 1

    def of(self, feature: Hashable) -> list[Estimate]:
        return self._each.get(feature, [])

    def ranked(self) -> list[Estimate]:
        """Return them all: those of findings, then of undecided features, then the rest."""
        one = self._analysis
        first = [*(c for finding in one.findings for c in finding.columns), *(one.undecided or ())]
        order = dict.fromkeys([*first, *(one.features[i] for i in one.ranking), *self._each])
        return [estimate for feature in order for estimate in self.of(feature)]

    def sentence(self, feature: Hashable, shape: str) -> str:
        """Quote a feature's clearest estimates, or say why it has none.

        `shape` is that of its curve given the other features, if that was drawn.
        """
        estimates = self.of(feature)
        if not (text := self.quoted(estimates)):
            return f"The regression has {UNBOUNDED} for it." * (
                UNBOUNDED in {one.note for one in estimates}
            )
        first, more = self._clearest(estimates)[0], ""
        null = float(first.scale != "difference")
        is_up, is_down = (first.low or 0) > null, (first.high or 0) < null
        agrees, is_opposite = {"rises": (is_up, is_down), "falls": (is_down, is_up)}.get(
            "" if self._several else shape, (True, False)
        )
        is_curved = first.note == CURVED or (shape in ("peaks", "dips") and first.level is None)
        if is_opposite or not (agrees or is_curved):
            more = ": the regression, which has no curves or interactions, does not confirm this"
        elif is_curved:
            more = ", on average: the curve is too far from a line for one slope to describe it"
        return f"{text[0].upper()}{text[1:]}{more}."

    def quoted(self, estimates: Sequence[Estimate]) -> str:
        if not (shown := self._clearest(estimates)):
            return ""
        first, n_more = shown[0], sum(one.estimate is not None for one in estimates) - len(shown)
        if len(shown) == 1 and not self._several:
            return f"{first.scale} {value_text(first)} {self._comparison(first, 'for ')}"
        lead = self._per(first) if first.level is None else f"against {first.reference}"
        parts = [f"{value_text(one)} for {self._subject(one)}" for one in shown]
        return f"{first.scale}s {lead}: {'; '.join(parts + [f'and {n_more} more'] * (n_more > 0))}"

    def in_subgroups(self, subgroups: Sequence[Subgroup]) -> str:
        """Quote one feature's estimates in each of some subgroups."""
        each = [(one, self.quoted(one.estimates) or UNBOUNDED) for one in subgroups]
        return " ".join(
            f"{one.name.capitalize() if one.by is None else f'Where {one.name}'}: {text}."
            for one, text in each
        )

    def row_name(self, one: Estimate) -> str:
        return f"{label_of(one.feature)}: {self._cell(one)}"

    def table(self, most: int) -> tuple[list[list[str]], int]:
        """Return a header and up to `most` rows, and how many are left out."""
        estimates = self.ranked()
        scales = list(dict.fromkeys(one.scale for one in estimates))
        name = scales[0] if len(scales) == 1 else "estimate"
        rows = [["feature", "comparison", name, "95% interval", "p-value", "n", "note"]]
        for one in estimates[:most]:
            numbers = ["", "", ""]
            if one.pvalue is not None:
                value, low, high = _rounded(one)
                numbers = [value, f"{low} to {high}", pvalue_cell(one.pvalue)]
            note = ", ".join(filter(None, [one.scale * (len(scales) > 1), one.note]))
            rows.append([label_of(one.feature), self._cell(one), *numbers, f"{one.n:,}", note])
        if not any(row[-1] for row in rows[1:]):
            rows = [row[:-1] for row in rows]
        return rows, max(len(estimates) - most, 0)

    def caption(self) -> str:
        """Say where the estimates come from, and what their notes mean."""
        facts, estimates = self._analysis.regression, self._analysis.estimates or []
        if facts is None:
            return ""
        text = f"Estimates are from a {' or '.join(facts.models)} regression on "
        if facts.selected:
            text += (
                "the leading findings, since the features are too many for the rows. They were "
                "selected, so estimates may be too large, and intervals too narrow."
            )
        else:
            text += "all the features, so each has the others held fixed."
        if facts.baseline is not None:
            classes = list(dict.fromkeys(str(one.response) for one in estimates))
            text += f" Odds are of {joined(classes)} against {facts.baseline}."
        text += " Intervals are robust, and neither they nor these p-values are adjusted."
        notes = dict.fromkeys(one.note for one in estimates if one.note)
        return " ".join([text, *(f"{note.capitalize()}: {_NOTES[note]}." for note in notes)])

    def _clearest(self, estimates: Sequence[Estimate]) -> list[Estimate]:
        finite = [one for one in estimates if one.pvalue is not None]
        finite.sort(key=lambda one: one.pvalue or 0)
        return [one for one in finite if one.scale == finite[0].scale][:_MAX_QUOTED]

    def _subject(self, one: Estimate) -> str:
        response = label_of(one.response, self._response_kind()) if self._several else ""
        if one.level is None:
            return response
        return f"{one.level} ({response})" if response else str(one.level)

    def _response_kind(self) -> str:
        return "response" if "n_responses" in self._analysis.settings else "class"

    def _cell(self, one: Estimate) -> str:
        response = f" ({label_of(one.response, self._response_kind())})" * self._several
        if one.values:
            return f"{number(one.values[1], 6)} vs {number(one.values[0], 6)}{response}"
        if one.level is None:
            return f"per {self._step(one)}{response}"
        return f"{one.level} vs {one.reference}{response}"

    def _comparison(self, one: Estimate, lead: str) -> str:
        return self._per(one) if one.level is None else f"{lead}{one.level} against {one.reference}"

    def _per(self, one: Estimate) -> str:
        if one.values:
            low, high = (number(value, 6) for value in one.values)
            return f"for {label_of(one.feature)} = {high} against {low}"
        return f"for a rise of {self._step(one)} in {label_of(one.feature)}"

    def _step(self, one: Estimate) -> str:
        is_time = self._kinds.get(one.feature) == "time"
        return number(one.step or 1, 6) + f" day{'s' * (one.step != 1)}" * is_time


def value_text(one: Estimate) -> str:
    value, low, high = _rounded(one)
    return f"{value} (95% CI {low} to {high})"


def _rounded(one: Estimate) -> list[str]:
    """Give all three the decimals that show half of the interval to two digits."""
    values = [value or 0.0 for value in (one.estimate, one.low, one.high)]
    width = min(
        (values[2] - values[1]) / 2, *(values[:1] if one.scale != "difference" else [1e300])
    )
    if not 1e-7 <= width < 1e11 or max(map(abs, values)) >= 1e12:
        return [number(value) for value in values]
    decimals = max(1 - int(f"{width:e}".partition("e")[2]), 0)
    if one.scale != "difference" and values[0] < 10:
        decimals = max(decimals, 2)
    return [f"{value:z{',' * (abs(value) >= 1e4)}.{decimals}f}" for value in values]
