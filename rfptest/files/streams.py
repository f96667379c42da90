"""Opens a file's bytes, unpacking any gzip, bz2, xz or zip around them.

The standard library unpacks. pandas and Arrow would choose its module by the file's name, and a
pipe or a misnamed file must be told by its content.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from rfptest.support.checks import listing, suggest
from rfptest.support.limits import MAX_UNPACKED_BYTES, TooLargeError, check_memory

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)
_MAX_LAYERS, _CHUNK = 3, 1 << 24
# The unpacked size is estimated once this many packed bytes are read, or one chunk is unpacked.
_SURE_FROM = 1 << 16


class Stream:
    """A file's unpacked bytes, from the start."""

    def __init__(self, file: IO[bytes], stack: ExitStack, member: str | None) -> None:
        self._packed, self._packed_size = file, file.seek(0, os.SEEK_END)
        self._size: int | None = self._packed_size
        self.chose_member = self.used_name = False
        """Whether it came out of an archive; and whether `member` was needed to choose it."""
        for _ in range(_MAX_LAYERS + 1):
            file.seek(0)
            self.file, self.head = file, file.read(4096)
            file.seek(0)
            packer = next(
                (one for mark, one in _PACKERS.items() if self.head.startswith(mark)), None
            )
            if packer and (packer is not bz2.open or self.head[4:10] == b"1AY&SY"):
                file, self._size = stack.enter_context(packer(file)), None
            elif self.head.startswith(b"PK\x03\x04") and (found := _member(file, stack, member)):
                (file, self._size, self.used_name), self.chose_member = found, True
            else:
                check_unpacked(self._size or 0)
                return
        raise ValueError("the file is packed many times over; unpack it first")

    def size_after(self, n_read: int) -> float:
        """Return the unpacked size: known, or estimated from how far so many bytes have come."""
        size: float = n_read if self._size is None else self._size
        if self._size is None and ((packed := self._packed.tell()) > _SURE_FROM or size > _CHUNK):
            size = n_read * self._packed_size / packed
        check_unpacked(size)
        return size

    def content(self) -> bytes:
        parts, n_read = [], 0
        while part := self.file.read(_CHUNK):
            parts.append(part)
            n_read += len(part)
            check_memory(3 * self.size_after(n_read), "the unpacked file", "save a sample of it")
        return b"".join(parts)


@contextmanager
def opened(source: Any, member: str | None) -> Iterator[Stream]:
    """`source` is a path, "-" for standard input, or a file object."""
    with ExitStack() as stack:
        if isinstance(source, str) and source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise ValueError(
                    "nothing is piped to standard input; give a file's name in place of -"
                )
            source = sys.stdin.buffer
        elif isinstance(source, str | os.PathLike):
            source = stack.enter_context(Path(source).expanduser().open("rb"))
        elif not hasattr(source, "read"):
            raise TypeError(f"path must name a file, and is a {type(source).__name__}")
        if isinstance(source, io.TextIOBase) or not source.seekable():
            content = source.read()
            source = io.BytesIO(content.encode() if isinstance(content, str) else content)
        try:
            yield Stream(source, stack, member)
        except (*_DAMAGE, OSError) as error:
            if not isinstance(error, _DAMAGE) and getattr(error, "errno", None):
                raise
            raise ValueError(
                "the file is damaged or cut short, and is not a readable xlsx or archive "
                f"({error}); copy or save it again"
            ) from None


@contextmanager
def read_by_library(kind: str) -> Iterator[None]:
    """Another library's reader fails in many ways. Even a panic in Rust comes as an exception."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (MemoryError, KeyboardInterrupt, TooLargeError):
        raise
    except BaseException as error:
        cause, cure = "is damaged, or has a part that cannot be read", "save it again, or as CSV"
        if isinstance(error, NotImplementedError):
            cause, cure = "has a part that cannot be read", "save it as CSV"
        elif isinstance(error, UnicodeError) or "requested encoding" in str(error):
            cause, cure = "has text in another encoding", "pass encoding="
        elif re.search("password|encrypt", str(error), re.IGNORECASE):
            cause, cure = "has a password", "save it without one"
        raise ValueError(f"the {kind} {cause} ({str(error)[:200]}); {cure}") from None


def check_unpacked(size: float) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise TooLargeError(
            f"the file unpacks to about {size / 1e9:,.0f} GB, and the limit is "
            f"{MAX_UNPACKED_BYTES / 1e9:.0f} GB; save a sample of it"
        )


def chosen(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """Return the one of a file's parts that `sheet` names or numbers, or the only one."""
    if wanted is None:
        if len(names) == 1:
            return names[0]
        if not names:
            raise ValueError(f"the file is empty, or holds no {kind}; save the table as one")
        raise ValueError(f"the file has the {kind}s {listing(names)}; choose one with sheet=")
    if wanted in names:
        return wanted
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise ValueError(f"sheet=: there is no {kind} {wanted!r}; {suggest(wanted, names)}")


def _member(
    file: IO[bytes], stack: ExitStack, wanted: str | None
) -> tuple[IO[bytes], int, bool] | None:
    """Open an archive's table, unless the archive is a workbook. Tell whether it was named."""
    archive = stack.enter_context(zipfile.ZipFile(file))
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        file.seek(0)
        return None
    names = [
        n for n in archive.namelist() if not any(m in f"/{n}/" for m in ("//", "/.", "/__MACOSX/"))
    ]
    tables = [n for n in names if not Path(n).name.lower().startswith(("readme", "licen"))]
    name = chosen(tables or names, None if len(names) == 1 else wanted, "part")
    try:
        is_named = wanted == name or len(names) > 1
        return stack.enter_context(archive.open(name)), archive.getinfo(name).file_size, is_named
    except (RuntimeError, NotImplementedError) as error:
        raise ValueError(f"the archive cannot be opened ({error}); unpack it first") from None
