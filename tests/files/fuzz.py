"""Reads mutated files: each must give a table or a clear error, and soon.

`make fuzz` runs this for ten minutes. A file that fails is left in build/fuzz.
"""

import faulthandler
import io
import sys
import time
import warnings
from itertools import count
from pathlib import Path

import numpy as np
from dialects import random_table, written

import rfptest

ARFF = b"""% plots
@relation demo
@attribute 'the mass' numeric
@attribute soil {clay,'wet sand'}
@attribute note string
@attribute day date yyyy-MM-dd
@data
1.5,clay,'it\\'s dry',2020-01-02
?,'wet sand',?,2020-01-03
{0 2.5,1 'wet sand',2 x,3 2020-01-04}
"""
PIECES = [
    *(bytes([one]) for one in b"\"\n\r,;\t .-:%<>{}'#0\0\xff"),
    *b"NA Total mean 1e999 inf sep=; 9999-99-99 12:60 Jan-19 00123 <LOD".split(),
    *"\ufeff \u00b2 \u0663".encode().split(),
    b"9" * 400,
]
OPTIONS = [
    {}, {}, {}, {"transpose": True}, {"no_header": True}, {"header_line": 2}, {"keep_rows": True},
    {"skip_lines": "2-3"}, {"decimal": ","}, {"na": [0], "not_na": "NA"}, {"target": "size A"},
    {"categorical": "size A"}, {"numeric": "x B"}, {"encoding": "cp1250"}, {"date_order": "ymd"},
]  # fmt: skip


def mutated(random):
    content = ARFF
    if random.random() < 0.85:
        content = written(
            random_table(random)[: random.integers(1, 14)], random, random.random() < 0.9
        )
    content = bytearray(content)
    for _ in range(random.choice([1, 1, 2, 5, 30])):
        start, other = random.integers(len(content) + 1, size=2)
        stop = start + random.choice([0, 1, 1, 8, 200])
        choices = [b"", PIECES[random.integers(len(PIECES))], content[other : other + 60]]
        content[start:stop] = choices[random.choice([0, 1, 1, 1, 2])]
    return bytes(content), OPTIONS[random.integers(len(OPTIONS))]


def read(content, options):
    """Tell whether a file is read. Any error but a ValueError with a cure is a fault."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", rfptest.DataWarning)
        try:
            rfptest.read_table(io.BytesIO(content), **options)
        except ValueError as error:
            if not any(mark in str(error) for mark in ("; ", "=", "no rows")):
                raise
            return False
    return True


def main(seconds):
    folder, end = Path("build/fuzz"), time.monotonic() + seconds
    folder.mkdir(parents=True, exist_ok=True)
    n_failed = 0
    for seed in count():
        content, options = mutated(np.random.default_rng(seed))
        faulthandler.dump_traceback_later(20, exit=True)
        try:
            read(content, options)
        except Exception as error:
            n_failed += 1
            (folder / str(seed)).write_bytes(content)
            print(f"{folder / str(seed)}, with {options}: {error!r}", flush=True)
        if time.monotonic() > end:
            print(f"{seed + 1:,} files, {n_failed:,} faults")
            return int(n_failed > 0)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1])))
