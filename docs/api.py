"""Builds the API reference from the docstrings, in build/api."""

import warnings
from pathlib import Path

import pdoc

import rfptest

# pdoc goes by __all__, which leaves out the classes that need scikit-learn.
rfptest.__all__ += rfptest._LAZY
vars(rfptest).update({name: getattr(rfptest, name) for name in rfptest._LAZY})
warnings.filterwarnings("error", ".* does not resolve")
# Our base classes are private and get no page, so a class shows what it inherits from them.
pdoc.doc.Class.own_members = property(
    lambda cls: [one for one in cls.members.values() if one.taken_from[0].startswith("rfptest")]
)
# Classes give `rfptest` as their module, for pickles, so pdoc cannot trace their fields to a file.
warnings.filterwarnings("ignore", "Cannot determine where")
pdoc.render.configure(docformat="numpy", show_source=False)
pdoc.pdoc("rfptest", output_directory=Path("build/api"))
