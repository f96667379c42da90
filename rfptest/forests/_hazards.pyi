from rfptest.support.arrays import Floats, Indices

def leaf_members(
    leaves: Indices, masses: Floats, outcomes: Indices, n_nodes: int
) -> tuple[Indices, Indices, Floats]: ...
def weighted_curves(
    leaves: Indices,
    starts: Indices,
    outcomes: Indices,
    shares: Floats,
    later: Floats,
    columns: Indices,
    survival: bool,
    out: Floats,
) -> Floats: ...
def count_lower(ranks: Indices, firsts: Indices, bounds: Indices) -> int: ...
