from rfptest._split import Splitter
from rfptest.fast._sorted import SortingSplitter

class TallySplitter:
    def __init__(self, splitter: Splitter, sorter: SortingSplitter | None) -> None: ...
