"""Does any weather variable add to the prediction of a fire's size?

Usage: python examples/forest_fires.py forestfires.csv  (Cortez and Morais, 2007)
"""

import sys

import numpy as np
import pandas as pd

import rfptest

if len(sys.argv) != 2:
    sys.exit(__doc__)
fires = pd.read_csv(sys.argv[1])
X, y = fires.drop(columns="area"), np.log1p(fires["area"])
groups = {"place": ["X", "Y"], "season": ["month"], "weather": ["temp", "RH", "wind", "rain"]}
print(rfptest.importance(X, y, groups, method="blocks", muting="conditional", n_repeats=5, rng=0))
