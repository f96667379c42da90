from rfptest.engine._split import Splitter

class LaneSplitter:
    def __init__(self, splitter: Splitter, window: int, capacity: int) -> None: ...
