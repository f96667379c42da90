from rfptest.engine._subsamples import Subsamples
from rfptest.support.arrays import Indices

class NodeWriter:
    def __init__(self, samples: Subsamples, labels: Indices) -> None: ...
