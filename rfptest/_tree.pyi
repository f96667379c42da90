from rfptest.engine._ranks import Ranks
from rfptest.engine._store import Trees
from rfptest.engine.plan import Plan

class Grower:
    def __init__(self, plan: Plan, shared: Ranks | None, n_at_once: int = 1) -> None: ...
    def grow(self, trees: Trees, first: int, last: int, place: int) -> None: ...
