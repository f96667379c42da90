"""Puts an analysis's estimates into sentences, and into a table."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from rfptest.models.estimates.records import (
    ALIASED,
    CURVED,
    NOT_PROPORTIONAL,
    ONE_ROW,
    SELDOM_KNOWN,
    UNBOUNDED,
    Estimate,
    Mean,
    Subgroup,
)
from rfptest.results.display.report import Table
from rfptest.results.display.rounding import pvalue_cell
from rfptest.support.words import joined, label_of, number

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

_MAX_QUOTED = 3
_NOTES = {
    CURVED: "one slope does not describe it, so read its curve",
    NOT_PROPORTIONAL: "the ratio changes during follow-up, and this is an average",
    SELDOM_KNOWN: "it is held fixed only in the rows where it is known",
    ONE_ROW: "a level has just one, whose response its estimate would give away",
    ALIASED: "the features before it determine it",
    UNBOUNDED: "a level lacks an outcome, the classes are separated, or another feature is "
    "nearly the same",
}
_PAIRS = "Every pair of levels. Intervals and p-values are adjusted for a factor's pairs (Tukey)."
_MEANS = "Each is the fitted average if every row had that level, and kept its other values."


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

    def quoted(self, estimates: Sequence[Estimate]) -> str:
        if not (shown := self._clearest(estimates)):
            return ""
        first, n_more = shown[0], sum(one.estimate is not None for one in estimates) - len(shown)
        several = len({one.response for one in estimates}) > 1
        if len(shown) == 1 and not several:
            return f"{first.scale} {value_text(first)} {self._comparison(first, 'for ')}"
        lead = self._per(first) if first.level is None else f"against {first.reference}"
        parts = [f"{value_text(one)} for {self._subject(one, several)}" for one in shown]
        return (
            f"{first.scale}s {lead} of {', '.join(parts + [f'and {n_more} more'] * (n_more > 0))}"
        )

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
        every: list[tuple[Estimate | Mean, str]] = []
        for feature in dict.fromkeys(one.feature for one in self.ranked()):
            every += [(one, self._cell(one)) for one in self.of(feature)]
            for part in self._analysis.subgroups or ():
                if part.feature == feature and part.by is None:
                    every += [(one, f"{self._cell(one)}, {part.name}") for one in part.estimates]
        return _rows(every[:most], "comparison"), max(len(every) - most, 0)

    def level_tables(self, most: int, every: bool = False) -> list[Table]:
        """Return the means and the contrasts, of `every` factor or of those that show something.

        A factor with two levels has one contrast, which is among the estimates.
        """
        analysis = self._analysis
        contrasts, means = analysis.contrasts or [], analysis.means or []
        shown = {*analysis.significant(), *(one.feature for one in contrasts if _is_clear(one))}
        several = {one.feature for one in contrasts if one.reference != self._reference(one)}
        pairs = [
            one for one in contrasts if one.feature in several and (every or one.feature in shown)
        ]
        if len(pairs) > most:
            pairs.sort(key=lambda one: not _is_clear(one))
        means = [one for one in means if every or one.feature in shown]
        parts: list[tuple[Sequence[tuple[Estimate | Mean, str]], str, str, str]] = [
            ([(one, f"{one.level}{self._of(one)}") for one in means], "level", _MEANS, "means"),
            ([(one, self._cell(one)) for one in pairs], "pair", _PAIRS, "contrasts"),
        ]
        return [
            Table(
                _rows(records[:most], heading),
                caption + f" All {len(records):,} are in {name}_frame()." * (len(records) > most),
                self.N_TEXT_COLUMNS,
            )
            for records, heading, caption, name in parts
            if records
        ]

    def caption(self) -> str:
        """Say where the estimates come from, and what their notes mean."""
        facts, estimates = self._analysis.regression, self._analysis.estimates or []
        if facts is None:
            return ""
        models = " or ".join(facts.models)
        text = f"Estimates are from {'an' if models[0] in 'aeiou' else 'a'} {models} regression on "
        if facts.selected:
            text += (
                "the leading findings, since the features are too many for the rows. They were "
                "selected, so estimates may be too large, and intervals too narrow."
            )
        else:
            text += "all the features, so each has the others held fixed."
        if any("proportional-odds" in name for name in facts.models):
            text += f" Odds are of a higher level, at any cut; the lowest is {facts.baseline}."
        elif facts.baseline is not None:
            classes = list(dict.fromkeys(str(one.response) for one in estimates))
            text += f" Odds are of {joined(classes)} against {facts.baseline}."
        if count := self._analysis.n_imputations:
            text += f" Missing features were imputed {count} times."
        text += " Intervals are robust, and neither they nor these p-values are adjusted."
        notes = dict.fromkeys(one.note for one in estimates if one.note)
        return " ".join([text, *(f"{note.capitalize()}: {_NOTES[note]}." for note in notes)])

    def _clearest(self, estimates: Sequence[Estimate]) -> list[Estimate]:
        finite = [one for one in estimates if one.pvalue is not None]
        finite.sort(key=lambda one: one.pvalue or 0)
        return [one for one in finite if one.scale == finite[0].scale][:_MAX_QUOTED]

    def telling(self, feature: Hashable) -> list[Estimate]:
        """Return a feature's estimates; or its clearest contrast, if only such a pair differs."""
        pairs = [c for c in self._analysis.contrasts or () if c.feature == feature and _is_clear(c)]
        is_told = not pairs or any(one.reference == self._reference(one) for one in pairs)
        return self.of(feature) if is_told else self._clearest(pairs)[:1]

    def _reference(self, contrast: Estimate) -> Hashable:
        return self.of(contrast.feature)[0].reference

    def _of(self, one: Estimate | Mean) -> str:
        return f" ({label_of(one.response, self._response_kind())})" * self._several

    def _subject(self, one: Estimate, several: bool) -> str:
        response = label_of(one.response, self._response_kind()) if several else ""
        if one.level is None:
            return response
        return f"{one.level} ({response})" if response else str(one.level)

    def _response_kind(self) -> str:
        return "response" if "n_responses" in self._analysis.settings else "class"

    def _cell(self, one: Estimate) -> str:
        response = self._of(one)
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


def _is_clear(one: Estimate) -> bool:
    """Tell whether its interval leaves out no effect."""
    null = float(one.scale != "difference")
    return one.low is not None and one.high is not None and not one.low <= null <= one.high


def _rows(records: Sequence[tuple[Estimate | Mean, str]], heading: str) -> list[list[str]]:
    """Return a header, and a row for each record and its name. An empty column is left out."""
    scales = list(dict.fromkeys(one.scale for one, _ in records))
    scale = scales[0] if len(scales) == 1 else "estimate"
    rows = [["feature", heading, scale, "95% interval", "p-value", "n", "note"]]
    for one, name in records:
        numbers = ["", "", ""]
        if one.estimate is not None:
            value, low, high = _rounded(one)
            pvalue = pvalue_cell(one.pvalue or 0) if isinstance(one, Estimate) else ""
            numbers = [value, f"{low} to {high}", pvalue]
        note = ", ".join(filter(None, [one.scale * (len(scales) > 1), one.note]))
        rows.append([label_of(one.feature), name, *numbers, f"{one.n:,}", note])
    kept = [i for i, column in enumerate(zip(*rows, strict=True)) if any(column[1:])]
    return [[row[i] for i in kept] for row in rows]


def value_text(one: Estimate) -> str:
    value, low, high = _rounded(one)
    return f"{value} (95% CI {low} to {high})"


def _rounded(one: Estimate | Mean) -> list[str]:
    """Give all three the decimals that show half of the interval to two digits."""
    values = [value or 0.0 for value in (one.estimate, one.low, one.high)]
    is_ratio = one.scale.endswith("ratio")
    width = min((values[2] - values[1]) / 2, *(values[:1] if is_ratio else [1e300]))
    if not 1e-7 <= width < 1e11 or max(map(abs, values)) >= 1e12:
        return [number(value) for value in values]
    decimals = max(1 - int(f"{width:e}".partition("e")[2]), 0)
    if is_ratio and values[0] < 10:
        decimals = max(decimals, 2)
    return [f"{value:z{',' * (abs(value) >= 1e4)}.{decimals}f}" for value in values]
