"""What all figures share. Matplotlib is loaded with this module, and only on demand."""

import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import matplotlib.style
from matplotlib import font_manager, rcParams

from rfptest.results.display.report import printable, shortened
from rfptest.support.checks import check_count, listing, warn
from rfptest.support.limits import MAX_COLUMNS

BLUE, PALE, GREY, RED = "#1b5e9b", "#bcd6ec", "#9a9a9a", "#c8401f"
# Okabe and Ito's colours, which colour-blind readers can tell apart. Each has a mark of its own.
SERIES = [("#0072b2", "-", "o"), ("#d55e00", "--", "s"), ("#009e73", "-.", "^"), ("#000", ":", "D")]
TALLEST_INCHES = 200
NO_FONT = "no installed font has"
_BOXES = "Last Resort High-Efficiency"
# Text stays text, so that the browser finds a font for it. The salt keeps a page's bytes the same.
_PAGE_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "rfptest"}

_turn = [threading.Lock()]
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _turn.insert(0, threading.Lock()))


@contextmanager
def page_style() -> Iterator[None]:
    """Matplotlib's settings are the whole process's, so pages take turns to change them."""
    with _turn[0], warnings.catch_warnings(), matplotlib.style.context(["default", _PAGE_STYLE]):
        warnings.filterwarnings("ignore", rf"Glyph \d+ .*missing from|{NO_FONT}")
        yield


def new_figure(width: float, height: float) -> Any:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def axes_for(ax: Any, width: float, height: float) -> Any:
    ax = new_figure(width, height).subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def check_top(top: Any) -> int | None:
    return None if top is None else check_count("top", top, 1, MAX_COLUMNS)


def label(text: Any, most: int = 40) -> str:
    return shortened(printable(text), most)


def literal(*texts: str) -> dict[str, Any]:
    """Return the style that draws names as they are spelled: never as TeX, in fonts that can."""
    style: dict[str, Any] = {"parse_math": False, "usetex": False}
    lacking = frozenset(c for c in "".join(texts) if not c.isascii())
    if lacking := _lacking(font_manager.findfont(font_manager.FontProperties()), lacking):
        families, lacking = _fallbacks(lacking)
        style["family"] = [*rcParams["font.family"], *families]
    if lacking:
        # Unless its font of boxes is named, Matplotlib warns of each one whenever it is drawn.
        style["family"] += {_BOXES} & set(font_manager.get_font_names())
        message = f"{NO_FONT} {listing(sorted(lacking))}, so the plot shows boxes; "
        warn(message + "install one, such as Noto Sans, or rename the column", UserWarning)
    return style


def name_rows(ax: Any, names: Sequence[str], longest: int = 40) -> None:
    shown = [label(name, longest) for name in names]
    ax.set_yticks(range(len(names)), shown, fontsize="small", **literal(*shown))
    ax.set_ylim(len(names) - 0.4, -0.6)


def add_key(ax: Any, handles: Sequence[Any]) -> None:
    ax.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(handles),
        frameon=False, fontsize="small", borderaxespad=0, columnspacing=1, handletextpad=0.4,
    )  # fmt: skip


@cache
def _fallbacks(lacking: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Return installed families that have some of these characters, and those that none has."""
    fonts = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
    ]
    families = []
    for font in sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name)):
        if lacking and (left := _lacking(font.fname, lacking)) != lacking:
            families.append(font.name)
            lacking = left
    return families, lacking


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # A font that is gone or broken has none.
        font = font_manager.get_font(path)
        characters = frozenset(one for one in characters if not font.get_char_index(ord(one)))
    return characters
