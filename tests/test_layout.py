"""The package has the shape that docs/architecture.md describes."""

import dataclasses
import inspect
import re

import pytest
from support import ROOT

import rfptest

PACKAGE = ROOT / "rfptest"
# Each may import those before it.
LAYERS = [
    "version", "tuning", "support", "data", "files", "engine", "_split", "_tree", "_criteria",
    "fast", "forests", "models", "inference", "results", "analysis", "datasets", "api",
    "estimators", "command", "moved", "__init__", "__main__",
]  # fmt: skip
SOURCES = [
    path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd", ".pyi", ".h")
]


def layer_of(path):
    return path.resolve().relative_to(PACKAGE).parts[0].split(".")[0]


def imported_layers(path):
    text = path.read_text()
    if path.suffix == ".h":
        return {layer_of(path.parent / name) for name in re.findall(r'#include "(.+?)"', text)}
    found = re.findall(r'^\s*(?:from|c?import|cdef extern from) "?rfptest[./](\w+)', text, re.M)
    for names in re.findall(r"^\s*from rfptest c?import ([\w, ]+)", text, re.M):
        found += names.replace(",", " ").split()
    return set(found)


def test_the_imports_of_every_language_are_read():
    assert {"engine", "support"} <= imported_layers(PACKAGE / "_tree.pyx")
    assert "_split" in imported_layers(PACKAGE / "_tree.pxd")
    assert "support" in imported_layers(PACKAGE / "engine" / "kernels" / "types.h")
    assert "api" in imported_layers(PACKAGE / "command" / "main.py")


def test_no_layer_imports_a_later_one():
    upward = [
        (str(path.relative_to(PACKAGE)), layer)
        for path in SOURCES
        for layer in imported_layers(path)
        if LAYERS.index(layer) > LAYERS.index(layer_of(path))
    ]
    assert upward == []


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs" / "architecture.md").read_text()
    folders = [path.parent.name for path in PACKAGE.glob("*/__init__.py")]
    assert [name for name in folders if f"`{name}/`" not in page] == []


def test_nothing_asks_which_method_or_muting_is_in_use():
    asks = re.compile(r"""(method|muting)\w*["'\])]* (==|!=|in|not in) [("']""")
    assert [path.name for path in SOURCES if asks.search(path.read_text())] == []


@pytest.mark.parametrize("name", [*rfptest.__all__, *rfptest._LAZY])
def test_help_gives_every_argument_option_and_attribute(name):
    public, words = getattr(rfptest, name), []
    if dataclasses.is_dataclass(public):
        words = [field.name for field in dataclasses.fields(public)]
    elif name.endswith("Options"):
        words = list(public.__annotations__)
    elif callable(public) and not name.endswith("Warning"):
        for parameter in inspect.signature(public).parameters.values():
            options = parameter.kind is parameter.VAR_KEYWORD and parameter.annotation.__args__[0]
            words += list(options.__annotations__) if options else [parameter.name]
    entries = re.findall(r"^(\w+(?:, \w+)*)\n +\S", inspect.getdoc(public), re.M)
    assert set(words) - {word for entry in entries for word in entry.split(", ")} == set()


def test_the_manuals_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#(.*?))?\)", page.read_text()):
            target = page.parent / (name or page.name)
            assert target.exists(), (page.name, name)
            headings = re.findall("^#+ (.*)", target.read_text(), re.M) if anchor else [""]
            assert anchor in [
                re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings
            ]
