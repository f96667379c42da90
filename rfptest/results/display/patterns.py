"""Says how the response goes with a feature, and by how much, in a sentence or a table's cell."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from rfptest.inference.outcome import ALPHA
from rfptest.models.estimates.records import CURVED, NOT_PROPORTIONAL, UNBOUNDED, Estimate
from rfptest.results.display.estimate_words import EstimateWords
from rfptest.results.display.report import shortened
from rfptest.results.display.rounding import interval_text
from rfptest.support.words import joined, label_of, number

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

# What else a feature's description shows, besides the shape of its curve.
MISSING_HIGHER, MISSING_LOWER, SPREAD, FLAT = "missing higher", "missing lower", "spread", "flat"
# For each pattern, its cell and its clause.
_WORDS = {
    "rises": ("rises", "{y} rise{s} with {x}"),
    "falls": ("falls", "{y} fall{s} as {x} rises"),
    "peaks": ("inverted U", "{y} rise{s} and then fall{s} with {x}"),
    "dips": ("U-shaped", "{y} fall{s} and then rise{s} with {x}"),
    "varies": ("varies", "{y} rise{s} and fall{s} with {x}"),
    "levels": ("varies", "{y} differ{s} by {x}"),
    "depends": ("depends on {on}", "{y} change{s} with {x} in a way that depends on {on}"),
    "split": ("two slopes", "{y} change{s} with {x} differently within and between clusters"),
    "missing": ("being missing", "{y} {be} {side} where {x} is missing"),
    SPREAD: ("spread", "{x} is associated with the spread of {of}"),
    FLAT: ("no trend", "{y} {be} associated with {x}, in no clear direction"),
}
_AVERAGES = {
    CURVED: ", on average over a curve",
    NOT_PROPORTIONAL: ", on average: the hazards are not proportional",
}
_UNSEEN = "the test also sees ranks, curves and interactions"


class Patterns:
    def __init__(self, analysis: "Analysis", target: str, estimates: EstimateWords) -> None:
        self._analysis, self._target, self._estimates = analysis, target, estimates
        settings, facts = analysis.settings, analysis.regression
        self._several = "n_responses" in settings
        self._many_classes = (settings["n_classes"] or 0) > 2
        self._baseline = facts.baseline if facts else None
        # With two classes, every clause is about the same one as the estimates are.
        named = [one.response for one in analysis.estimates or analysis.curves]
        has_two = settings["n_classes"] == 2 or self._baseline is not None
        self._second = named[0] if named and has_two and not self._many_classes else None

    def said(self, place: int) -> tuple[str, str]:
        """Return what moves with a finding's first column; and by how much, after a colon.

        The amount is the regression's estimate, or the curve's height where no slope describes it.
        """
        pattern, estimates = self._pattern(place), self._quoted(place)
        sign, is_sloped = self._sign(estimates), pattern in ("rises", "falls")
        # Of many classes, a curve is of one's probability, and an estimate is of other odds.
        is_unclear = self._many_classes and is_sloped and not sign
        if pattern in ("peaks", "dips", "varies", "missing") or not estimates or is_unclear:
            return self._clause(place, pattern), self._height(place, pattern)
        if self._many_classes and sign and (is_sloped or pattern == FLAT):
            pattern = sign
        amount = f": {'overall, ' * (pattern in ('depends', 'split'))}"
        amount += self._estimates.quoted(estimates)
        if pattern in ("rises", "falls", "levels") and sign not in (pattern, "levels"):
            amount += f"; the regression does not confirm this, but {_UNSEEN}"
        elif pattern in (SPREAD, FLAT):
            amount += f"; {_UNSEEN}"
        else:
            amount += _AVERAGES.get(estimates[0].note, "")
        return self._clause(place, pattern, estimates[0]), amount

    def cell(self, place: int, longest: int) -> str:
        one, pattern = self._analysis, self._pattern(place)
        if not one.shapes[place]:
            return ""
        text = _WORDS[pattern][0].format(on=shortened(self._partners(place), longest))
        if pattern == "levels" and (level := one.top_levels[place]) is not None:
            text = f"highest for {shortened(str(level), longest)}"
        if (of := one.points_to[place]) is None or self._second is not None:
            return text
        return (
            f"{shortened(label_of(of, 'response' if self._several else 'class'), longest)}: {text}"
        )

    def key(self) -> list[str]:
        if self._second is None:
            return []
        return [f"Patterns are those of {mid_sentence(self._subject(0)[0])}."]

    def _pattern(self, place: int) -> str:
        """Return a key of `_WORDS` that the curve, the estimate and the interactions all allow."""
        one, sign = self._analysis, self._sign(estimates := self._quoted(place))
        shape, signs = one.shapes[place], one.qualifiers[place] if one.qualifiers else []
        is_flat = FLAT in signs or not shape
        if one.verdicts[place] == "matters":
            if any((s.feature, s.by) == (one.features[place], None) for s in one.subgroups or ()):
                return "split"
            if estimates and not sign and shape not in ("peaks", "dips") and self._partners(place):
                return "depends"
        is_factor = one.top_levels[place] is not None
        is_missing = MISSING_HIGHER in signs or MISSING_LOWER in signs
        if is_missing and (is_flat or (is_factor and estimates)) and not sign:
            return "missing"
        if is_factor or not is_flat:
            return "levels" if is_factor else shape
        # One slope can be clear where a curve, with its many, is not.
        return sign * (not self._many_classes) or (SPREAD if SPREAD in signs else FLAT)

    def _quoted(self, place: int) -> list[Estimate]:
        """Return the finite estimates of a finding by itself, for one class or response."""
        one = self._analysis
        finite = [e for e in self._estimates.telling(one.features[place]) if e.pvalue is not None]
        if one.verdicts[place] != "matters" or not finite:
            return []
        finite.sort(key=lambda estimate: estimate.pvalue or 0)
        of = one.points_to[place] if self._several else finite[0].response
        return [estimate for estimate in finite if estimate.response == of]

    @staticmethod
    def _sign(estimates: list[Estimate]) -> str:
        """Return the pattern that the first estimate shows clearly, if any."""
        if not estimates or (estimates[0].pvalue or 0) > ALPHA:
            return ""
        if (first := estimates[0]).level is not None:
            return "levels"
        return "rises" if (first.estimate or 0) > (first.scale != "difference") else "falls"

    def _partners(self, place: int) -> str:
        name, pairs = self._analysis.features[place], self._analysis.interactions
        sides = [turn for p in pairs for turn in ((p.first, p.second), (p.second, p.first))]
        return joined([other[0] for own, other in sides if name in own], 3)

    def _clause(self, place: int, pattern: str, quoted: Estimate | None = None) -> str:
        one, (y, is_plural) = self._analysis, self._subject(place, quoted)
        signs, text = one.qualifiers[place] if one.qualifiers else [], _WORDS[pattern][1]
        side = "higher" if MISSING_HIGHER in signs else "lower" * (MISSING_LOWER in signs)
        if quoted and quoted.values and pattern in ("rises", "falls"):  # Two values are codes.
            low, high = (number(value, 6) for value in quoted.values)
            way = "higher" if pattern == "rises" else "lower"
            text = f"{{y}} {{be}} {way} where {{x}} is {high} than where it is {low}"
        if side and pattern != "missing" and not (quoted and self._many_classes):
            text += ", and {be} {side} where it is missing"
        be, s = ("are", "") if is_plural else ("is", "s")
        x, on = label_of(one.features[place]), self._partners(place)
        return text.format(y=y, of=mid_sentence(y), x=x, be=be, s=s, side=side, on=on)

    def _height(self, place: int, pattern: str) -> str:
        """Quote a curve at its ends; or where it is surely highest and lowest, if it turns."""
        one, name = self._analysis, self._analysis.features[place]
        curves = [curve for curve in one.curves if curve.feature == name]
        if self._several or self._many_classes:
            curves = [curve for curve in curves if curve.response == one.points_to[place]]
        is_unbounded = UNBOUNDED in {estimate.note for estimate in self._estimates.of(name)}
        why = f"; the regression has {UNBOUNDED}" * is_unbounded
        if not curves or pattern in (SPREAD, FLAT):
            return why
        curve, unit = curves[0], " s" * (curves[0].kind == "duration")
        places = {int(curve.low.argmax()), int(curve.high.argmin())}
        if pattern in ("rises", "falls"):
            places = {0, len(curve.x) - 1}
        points: list[Any] = [
            (curve.x[i], curve.y[i], curve.low[i], curve.high[i]) for i in sorted(places)
        ]
        if pattern == "missing":
            points = [("missing", *curve.missing)]
        heights = [
            f"{interval_text(*band)} where {label_of(name)} is "
            + (x if isinstance(x, str) else number(x, 6) + unit)
            for x, *band in points
        ]
        the = "the " * bool(one.settings["n_classes"] or "n_events" in one.settings)
        scale = the + scale_of(one, curve.response)
        return f": {scale} differs from its average by {', and by '.join(heights)}{why}"

    def _subject(self, place: int, quoted: Estimate | None = None) -> tuple[str, bool]:
        """Name what rises or falls, and tell whether that takes a plural verb."""
        settings, of = self._analysis.settings, self._analysis.points_to[place]
        if "n_events" in settings:
            return "The hazard", False
        if self._several:
            return ("The responses", True) if of is None else (label_of(of, "response"), False)
        if per := settings.get("per"):
            word = "rate" if per == "exposure" else "proportion"
            return f"The {word}" + f" of {self._target}" * ("target" in settings), False
        if quoted and self._many_classes:
            if quoted.response is None:  # The classes are ordered.
                return f"The odds of a higher {settings.get('target', 'class')}", True
            return f"The odds of {self._class(quoted.response)} rather than {self._baseline}", True
        if (of := of if self._second is None else self._second) is None:
            return self._target.replace("the response", "The response"), False
        word = "probability" if self._many_classes else "odds"
        return f"The {word} of {self._class(of)}", word == "odds"

    def _class(self, of: Hashable) -> str:
        is_named = "target" in self._analysis.settings
        return f"{self._target} = {of}" if is_named else label_of(of, "class")


def scale_of(result: "Analysis", response: Hashable = None) -> str:
    """Name what a curve shows the change in."""
    settings = result.settings
    if "n_events" in settings:
        return "log hazard"
    if settings["n_classes"]:
        return "probability" + f" of {response}" * (response is not None)
    if response is not None:
        return label_of(response, "response")
    units = {"exposure": " per unit of exposure", "trials": " per trial"}
    return str(settings.get("target", "the response")) + units.get(settings.get("per", ""), "")


def mid_sentence(text: str) -> str:
    """Undo the capital of our own first word. A column's name is never changed."""
    ours = ("hazard", "odds", "response", "rate", "proportion", "probability")
    return f"t{text[1:]}" if text.startswith(tuple(f"The {word}" for word in ours)) else text
