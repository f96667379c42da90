"""Says how the response goes with a feature, in a clause or in a cell of a table."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from rfptest.results.display.report import shortened
from rfptest.support.words import label_of, number

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

# What else a feature's description shows, besides the shape of its curve.
MISSING_HIGHER, MISSING_LOWER, SPREAD, FLAT = "missing higher", "missing lower", "spread", "flat"


class Patterns:
    def __init__(self, analysis: "Analysis", target: str) -> None:
        self._analysis, self._target, settings = analysis, target, analysis.settings
        self._several, self._censored = (k in settings for k in ("n_responses", "n_events"))
        self._curves = {curve.feature: curve for curve in analysis.curves}
        finite = (one for one in analysis.estimates or () if one.estimate is not None)
        self._estimated = {one.feature for one in finite}
        # With two classes, every clause is about the same one as the estimates are.
        self._second: Hashable = None
        facts = analysis.regression
        if settings["n_classes"] == 2 or (facts and facts.baseline is not None):
            named = [one.response for one in analysis.estimates or analysis.curves]
            self._second = named[0] if named and (settings["n_classes"] or 2) == 2 else None

    def clause(self, place: int) -> str:
        """Return a sentence, with no full stop. Our own words at its start are capitalized."""
        one = self._analysis
        name, (y, is_plural) = label_of(one.features[place]), self._subject(place)
        shape, level = one.shapes[place], one.top_levels[place]
        signs = one.qualifiers[place] if one.qualifiers else []
        be, s = ("are", "") if is_plural else ("is", "s")
        missing = "higher" if MISSING_HIGHER in signs else "lower" * (MISSING_LOWER in signs)
        if level is not None:  # Where a factor has estimates, they say how its levels differ.
            highest = f", and {be} highest for {level}"
            return (
                f"{y} differ{s} by {name}{highest * (one.features[place] not in self._estimated)}"
            )
        if FLAT in signs or not shape:
            if missing:
                return (
                    f"{y} {be} {missing} where {name} is missing; its value shows no clear effect"
                )
            if SPREAD in signs:
                return (
                    f"{name} is associated with the spread of {mid_sentence(y)}, with no clear "
                    "change in the mean"
                )
            return f"{y} {be} associated with {name}, though the average curve shows no clear trend"
        also = f", and {be} {missing} where it is missing" * bool(missing)
        curve = self._curves.get(one.features[place])
        if shape in ("rises", "falls") and curve and len(curve.x) == 2:
            low, high = (x if isinstance(x, str) else number(x, 6) for x in curve.x)
            side = "higher" if shape == "rises" else "lower"
            return f"{y} {be} {side} where {name} is {high} than where it is {low}{also}"
        return {
            "rises": f"{y} rise{s} with {name}",
            "falls": f"{y} fall{s} as {name} rises",
            "peaks": f"{y} rise{s} and then fall{s} with {name} (an inverted U)",
            "dips": f"{y} fall{s} and then rise{s} with {name} (U-shaped)",
        }.get(shape, f"{y} rise{s} and fall{s} with {name}, in no one direction") + also

    def cell(self, place: int, longest: int) -> str:
        one = self._analysis
        shape, level = one.shapes[place], one.top_levels[place]
        signs = one.qualifiers[place] if one.qualifiers else []
        text = {"peaks": "inverted U", "dips": "U-shaped"}.get(shape, shape)
        if level is not None:
            text = f"highest for {shortened(str(level), longest)}"
        elif FLAT in signs:
            is_missing = MISSING_HIGHER in signs or MISSING_LOWER in signs
            text = "being missing" if is_missing else "spread" if SPREAD in signs else "no trend"
        if (of := one.points_to[place]) is None or self._second is not None:
            return text
        return (
            f"{shortened(label_of(of, 'response' if self._several else 'class'), longest)}: {text}"
        )

    def key(self) -> list[str]:
        if self._second is None:
            return []
        return [f"Patterns are those of {mid_sentence(self._subject(0)[0])}."]

    def _subject(self, place: int) -> tuple[str, bool]:
        """Name what rises or falls, and tell whether that takes a plural verb."""
        of = self._analysis.points_to[place]
        if self._censored:
            return "The hazard", False
        if not self._several and (per := self._analysis.settings.get("per")):
            word = "rate" if per == "exposure" else "proportion"
            return f"The {word}" + f" of {self._target}" * (
                "target" in self._analysis.settings
            ), False
        if self._several:
            return ("The responses", True) if of is None else (label_of(of, "response"), False)
        if (of := of if self._second is None else self._second) is None:
            return self._target.replace("the response", "The response"), False
        if "target" in self._analysis.settings:
            return f"The odds of {self._target} = {of}", True
        return f"The odds of {'class ' * (not isinstance(of, str))}{of}", True


def mid_sentence(text: str) -> str:
    """Undo the capital of our own first word. A column's name is never changed."""
    return (
        f"t{text[1:]}"
        if text.startswith(("The hazard", "The odds", "The response", "The rate", "The proportion"))
        else text
    )
