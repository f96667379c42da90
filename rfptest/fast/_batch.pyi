from rfptest._tree import Grower
from rfptest.engine._ranks import Ranks
from rfptest.engine.plan import Plan
from rfptest.support.arrays import Flags, Indices

class BatchGrower(Grower):
    def screen(self, substitutes: Indices | None, needs_regrow: Flags) -> None: ...

def batch_grower(plan: Plan, shared: Ranks | None) -> BatchGrower: ...
