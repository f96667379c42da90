from rfptest._split import Splitter

class SortingSplitter:
    def __init__(self, splitter: Splitter, by_class: bool) -> None: ...
