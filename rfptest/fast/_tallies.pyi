from rfptest._split import Splitter

class TallySplitter:
    def __init__(self, splitter: Splitter) -> None: ...
