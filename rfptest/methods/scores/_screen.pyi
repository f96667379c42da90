from rfptest.methods.scores._combine import Combination
from rfptest.support.arrays import Flags, Floats

WEIGHTS: list[float]

def directions_of(ranks: Floats, lines: Floats, gaps: Flags, partners: Floats) -> Floats: ...
def statistics_of(
    combination: Combination, vectors: Floats, basis: Floats, errors: Floats
) -> Floats: ...
