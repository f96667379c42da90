from rfptest.engine._ranks import Ranks

class NodeWriter:
    def __init__(self, ranks: Ranks, batch: int, capacity: int, n_outputs: int) -> None: ...
