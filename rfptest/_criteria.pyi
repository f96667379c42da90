from rfptest._tree import Grower

CRITERIA: dict[str, type[Grower]]
