from rfptest.arrays import Flags
from rfptest.engine._ranks import Ranks
from rfptest.engine._store import Trees
from rfptest.engine.grow import Plan

class Grower:
    def __init__(self, plan: Plan, shared: Ranks | None) -> None: ...
    def grow(self, trees: Trees, first: int, last: int, swayed: Flags | None = None) -> None: ...
