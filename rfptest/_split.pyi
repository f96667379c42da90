from rfptest.engine._subsamples import Subsamples

class Splitter:
    def __init__(self, samples: Subsamples, single_unweighted: bool) -> None: ...
