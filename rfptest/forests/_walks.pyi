from rfptest.engine._columns import Columns
from rfptest.engine._store import Trees
from rfptest.support.arrays import Flags, Floats, Indices

def fit_to_floats(trees: Trees, columns: Flags) -> None: ...
def node_sums(
    trees: Trees, index: int, leaves: Indices, weights: Floats, terms: Floats
) -> Floats: ...
def add_up(trees: Trees, index: int, sums: Floats) -> None: ...
def depths_within(children: Indices) -> Indices: ...
def keep_cheapest(children: Indices, costs: Floats) -> None: ...
def shuffled_errors(
    trees: Trees,
    index: int,
    columns: Columns,
    owners: Indices,
    rows: Indices,
    y: Floats,
    weights: Floats,
    seed: int,
) -> Floats: ...
