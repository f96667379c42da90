from rfptest._tree import Grower
from rfptest.engine._ranks import Ranks
from rfptest.engine.plan import Plan

class SortedGrower(Grower):
    def __init__(self, plan: Plan, shared: Ranks | None) -> None: ...
