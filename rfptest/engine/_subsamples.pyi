from rfptest.engine._ranks import Ranks
from rfptest.engine.plan import Plan

class Subsamples:
    def __init__(self, plan: Plan, shared: Ranks | None, count: int) -> None: ...
