from rfptest.engine._ranks import Ranks

class Splitter:
    def __init__(self, ranks: Ranks, capacity: int, n_outputs: int, weighted: bool) -> None: ...
