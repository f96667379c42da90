"""Every number that shapes a p-value or a verdict is in `tuning.py`, and in the manual's table."""

import ast
import re

import pytest
from support import ROOT

from rfptest import tuning

PACKAGE = ROOT / "rfptest"
FOLDERS = ("inference/scores", "models/additive", "models/dependence", "analysis")
# These belong to formulas. Any number under TINY keeps a division or a rank safe.
PLAIN, TINY = (0, 0.5, 1, 2), 1e-5
# The assignments that may hold other numbers, because those decide no p-value or verdict.
EXEMPT = {
    "time and memory": "_CELLS_AT_ONCE _BLOCK_CELLS _KEPT_CELLS _BAND _WIDTH _THREADS_FROM_ROWS "
    "_SCREENED_TOGETHER _MAX_TICKS_A_ROW _MAX_SLOTS _MAX_ENUMERATED",
    "solvers": "_MAX_ROUNDS _ENTERING _NEAR _MAX_STEPS _MAX_GROWTH _MAX_PIVOTS _STEP_SIZES _RIDGE",
    "rounding": "ROUNDING _ROUNDING _JITTER _LARGEST_LOG _FAR _MAX_NUGGETS _NUGGET_GROWTH",
    "numbering": "STRIDE PAIRED _KEY_BITS BAGS _FOLDS _SAMPLE _N_FITS revision",
    "what is shown": "_SHOWN_LEVELS _MILLISECONDS _DECIMALS _MAX_NAMED _MAX_WILD _MAX_PAIRS "
    "_MAX_GROUPS _MAX_SHOWN",
}


def stray_numbers(node):
    """Yield the numbers in some code that should be in `tuning.py`."""
    if isinstance(node, ast.Assign):
        names = {one.id for one in ast.walk(node.targets[0]) if isinstance(one, ast.Name)}
        if names.intersection(" ".join(EXEMPT.values()).split()):
            return
    is_number = isinstance(node, ast.Constant) and isinstance(node.value, int | float)
    if is_number and node.value not in PLAIN and node.value > TINY:
        yield node.lineno, node.value
    for child in ast.iter_child_nodes(node):
        yield from stray_numbers(child)


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_threshold_stands_beside_its_code(folder):
    paths = set((PACKAGE / folder).glob("*.py")) - {PACKAGE / "inference/scores/memory.py"}
    found = {path.name: list(stray_numbers(ast.parse(path.read_text()))) for path in paths}
    assert found
    assert {name: numbers for name, numbers in found.items() if numbers} == {}


def test_a_stray_threshold_is_seen():
    code = "_BAND = 64\n_LIMIT = 30\nif p < 0.01 / (2 + 1e-9): pass"
    assert list(stray_numbers(ast.parse(code))) == [(2, 30), (3, 0.01)]


def test_each_constant_is_set_once_and_used():
    names = re.findall(r"(?m)^([A-Z_]+) = ", (PACKAGE / "tuning.py").read_text())
    code = "".join(path.read_text() for kind in ("*.py", "*.pyx") for path in PACKAGE.rglob(kind))
    assert sorted(names) == sorted(set(re.findall(r"\btuning\.([A-Z_]+)", code)))


def test_the_methods_page_gives_every_constant():
    page = (ROOT / "docs" / "methods.md").read_text()
    pairs = re.findall(r"`([A-Z_]+)` (\(.*?\)|[\d.e-]*\d)", page)
    listed = {name: ast.literal_eval(value) for name, value in pairs}
    assert listed == {name: value for name, value in vars(tuning).items() if name.isupper()}
