"""Names of columns, in a sentence."""

from collections.abc import Hashable, Sequence


def label_of(name: Hashable, kind: str = "column") -> str:
    return f"{kind} {name}" if isinstance(name, int) else str(name)


def joined(names: Sequence[Hashable], most: int = 6) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(label_of, names[:most])) + rest
