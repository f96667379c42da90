"""Time and memory of `read_table`, beside pandas. Each read has a fresh process. Linux only."""

import multiprocessing
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from common import arguments, machine, markdown, mean_time, publish, with_peak

import rfptest

HEADER = ["file", "seconds", "MB", "time, over pandas'", "memory, over pandas'"]
SHAPES = ((100_000, 30), (1_000_000, 30), (200, 20_000))
# What pandas is told, and we are not.
KINDS: dict[str, dict[str, Any]] = {
    "numbers": {},
    "with text and dates": {"parse_dates": ["day", "moment"], "date_format": "ISO8601"},
    "decimal commas": {"sep": ";", "decimal": ","},
}


def table(n_rows: int, n_columns: int, mixed: bool) -> pd.DataFrame:
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(n_rows, n_columns - 5 * mixed)).round(4)).add_prefix(
        "x"
    )
    if not mixed:
        return frame
    return frame.assign(
        soil=random.choice(["clay", "loam", "sand, wet"], n_rows),
        site=random.choice([f"site {number}" for number in range(500)], n_rows),
        name=[f"S{number}" for number in range(n_rows)],
        day=(np.datetime64("2000-01-01") + random.integers(0, 9000, n_rows)).astype(str),
        moment=(np.datetime64("2020-01-01T00:00:00") + random.integers(0, 10**8, n_rows)).astype(
            str
        ),
    )


def write(path: Path, shape: tuple[int, int], kind: str) -> None:
    frame = table(*shape, "parse_dates" in KINDS[kind])
    pa.csv.write_csv(pa.Table.from_pandas(frame), path)
    if "decimal" in KINDS[kind]:
        path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))


def _cost(read: Any, path: Path, small: Path) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    read(small)  # Loads the code.
    return with_peak(partial(mean_time, partial(read, path), 0))


def row(label: str, peer: Any, path: Path, small: Path, rounds: int) -> list[str]:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        costs = [
            [pool.submit(_cost, read, path, small).result() for read in (rfptest.read_table, peer)]
            for _ in range(rounds)
        ]
    ours, theirs = np.min(costs, axis=0)
    return [label, f"{ours[0]:.2f}", f"{ours[1]:.0f}", *(f"{one:.2f}" for one in ours / theirs)]


def plain(rounds: int) -> None:
    """Set it against a `read_csv` that is told nothing, and so leaves the dates as text."""
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder, "table"), Path(folder, "small")
        write(path, (200_000, 30), "with text and dates")
        write(small, (50, 8), "with text and dates")
        label = "200,000 x 30, with text and dates, against plain `read_csv`"
        print(markdown(HEADER, [row(label, pd.read_csv, path, small, rounds)]))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--plain", action="store_true", help="one file, against plain read_csv")
    parser.add_argument("--rounds", type=int, default=2, help="each reader counts its best")
    flags, rows = parser.parse_args(), []
    if flags.plain:
        return plain(flags.rounds)
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder, "table"), Path(folder, "small")
        for shape in SHAPES:
            for kind, options in KINDS.items():
                write(path, shape, kind)
                write(small, (50, 8), kind)
                label, peer = (
                    f"{shape[0]:,} x {shape[1]:,}, {kind}",
                    partial(pd.read_csv, **options),
                )
                rows.append(row(label, peer, path, small, flags.rounds))
        for shape, name in (((50_000, 20), path), ((50, 8), small)):
            table(*shape, True).to_excel(name, index=False, engine="openpyxl")
        peer = partial(pd.read_excel, engine="openpyxl")
        rows.append(row("xlsx of 50,000 x 20, against openpyxl", peer, path, small, 1))
    text = markdown(HEADER, rows)
    publish("performance.md", "reading", f"{text}\n\nRun on: {machine()}.", flags.update_docs)


if __name__ == "__main__":
    main()
