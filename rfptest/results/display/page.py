"""Fills in page.html, the report of an analysis. The template escapes all that it is given."""

import base64
import io
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from rfptest.results.display import wording
from rfptest.results.display.curve_figures import PANEL_INCHES, panels_of, plot_panel
from rfptest.results.display.drawing import page_style
from rfptest.results.display.figures import (
    effect_rows,
    effects_height,
    plot_effects,
    plot_stand_ins,
    stand_ins_side,
)
from rfptest.results.display.forest_plot import (
    drawn_estimates,
    plot_estimates,
    plot_subgroups,
    subgroup_rows,
)
from rfptest.results.display.methods import methods_of
from rfptest.results.display.narration import Narration, subgroups_of
from rfptest.results.display.patterns import FLAT, scale_of
from rfptest.results.display.report import printable
from rfptest.support.progress import showing, steps
from rfptest.support.words import joined, label_of

if TYPE_CHECKING:
    from rfptest.results.analysis import Analysis

_MAX_FINDINGS, _MAX_PANELS, _MAX_EFFECTS, _MAX_ROWS = 100, 60, 30, 200
# If not all fit, the picture of effects has this many features beside the findings.
_N_OTHERS = 8
_MAX_NAMED = 30
_ALIKE = 0.5  # Features less alike than this are no stand-ins to draw.
_WIDE_INCHES, _NARROW_INCHES = 7, 3.6
_KINDS = {
    "number": "numbers",
    "time": "dates or times",
    "ordered": "ordered factors",
    "categorical": "factors",
}


def page_of(analysis: "Analysis") -> str:
    words, settings = Narration(analysis), analysis.settings
    environment = jinja2.Environment(
        autoescape=True, finalize=_shown, undefined=jinja2.StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    template = environment.from_string(
        files("rfptest.results.display").joinpath("page.html").read_text("utf-8")
    )
    with showing(True), page_style():
        pictures = _pictures(analysis)
    rows, n_hidden = words.table(_MAX_ROWS)
    second = analysis.curves[0].response if analysis.curves else None
    paragraph, references = methods_of(analysis)
    missing = sorted(
        zip(analysis.features, analysis.n_missing, strict=True), key=lambda one: -one[1]
    )
    return template.render(
        analysis=analysis,
        settings=settings,
        words=words,
        data=wording.data_line({name: v for name, v in settings.items() if name != "target"}),
        cautions=[*(f"{one}." for one in analysis.cautions), *wording.notes(settings, [], [], [])],
        findings=list(map(words.finding, analysis.findings[:_MAX_FINDINGS])),
        scale=scale_of(analysis, "each class" if (settings["n_classes"] or 0) > 2 else second),
        rows=rows,
        estimates=words.estimates.table(_MAX_ROWS),
        level_tables=words.estimates.level_tables(_MAX_ROWS, every=True),
        n_hidden=n_hidden,
        kinds=[(_KINDS[kind], _named(analysis, kind)) for kind in Counter(analysis.kinds)],
        missing=joined([f"{label_of(name)} ({count:,})" for name, count in missing if count], 12),
        paragraph=paragraph,
        references=references,
        **pictures,
    )


def _named(analysis: "Analysis", kind: str) -> str:
    pairs = zip(analysis.features, analysis.kinds, strict=True)
    names = [name for name, own in pairs if own == kind]
    return joined(names, _MAX_NAMED if len(names) <= _MAX_NAMED else 5)


def _pictures(analysis: "Analysis") -> dict[str, Any]:
    """Draw those that have something to show, which a sentence has not said."""

    def rows_of(draw: Callable[[Any], Any], n_rows: int) -> list[str]:
        widths = (_WIDE_INCHES, _NARROW_INCHES)
        return [_svg(draw, width, effects_height(n_rows)) for width in widths if n_rows > 1]

    top = len(effect_rows(analysis)) * bool(analysis.findings)
    if top > _MAX_EFFECTS:
        top = min(len(analysis.findings) + _N_OTHERS, _MAX_EFFECTS)
    n_drawn = min(len(drawn_estimates(analysis)), _MAX_EFFECTS)
    side = stand_ins_side(len(analysis.stand_ins.features))
    are_alike = (np.triu(analysis.stand_ins.similarity, 1) >= _ALIKE).any()
    findings = {one.columns[0]: (n, one.columns) for n, one in enumerate(analysis.findings, 1)}
    signs = dict(zip(analysis.features, analysis.qualifiers or (), strict=False))
    panels = [
        panel
        for panel in panels_of(analysis)
        if panel[0].missing or (len(panel[0].x) > 2 and FLAT not in signs.get(panel[0].feature, ()))
    ]
    subgroups = [subgroups_of(analysis, pair) for pair in analysis.interactions]
    return {
        "forest": rows_of(partial(plot_estimates, analysis, top=n_drawn), n_drawn),
        "effects": rows_of(partial(plot_effects, analysis, top=top), top),
        "interactions": [
            rows_of(partial(plot_subgroups, analysis, own), len(subgroup_rows(own)))
            for own in subgroups
        ],
        "stand_ins": [
            _svg(partial(plot_stand_ins, analysis), width, width)
            for width in (side, _NARROW_INCHES)
            if are_alike
        ],
        "panels": [
            {
                "picture": _svg(partial(plot_panel, analysis, panel), *PANEL_INCHES),
                "number": findings[panel[0].feature][0],
                "name": label_of(panel[0].feature),
                "others": joined(findings[panel[0].feature][1][1:], 3),
            }
            for panel in steps(panels[:_MAX_PANELS], "drawing curves")
        ],
        "n_hidden_panels": max(len(panels) - _MAX_PANELS, 0),
    }


def _svg(draw: Callable[[Any], Any], width: float, height: float) -> str:
    """Return a picture as a data URL. As an image, it can run nothing and fetch nothing."""
    figure, content = Figure((width, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(
        content, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
    )
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def _shown(value: Any) -> Any:
    if hasattr(value, "__html__"):  # It is what a macro of the template gave.
        return value
    return printable(value).replace(" p = ", " p\xa0=\xa0").replace("p < 0.", "p\xa0<\xa00.")
