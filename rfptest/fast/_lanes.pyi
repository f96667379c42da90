from rfptest._split import Splitter

class LaneSplitter:
    def __init__(self, splitter: Splitter, window: int) -> None: ...
