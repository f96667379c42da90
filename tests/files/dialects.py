"""Random tables, written in random dialects."""

import bz2
import csv
import gzip
import io
import lzma

import numpy as np
import pandas as pd

WORDS = ["fen", "old wood", 'the "big" one', "sand, wet", "löss", "a;b", "two\nlines", "x|y", "5a"]


def random_table(random):
    n, columns = int(random.choice([12, 40, 350])), {}
    for place in range(random.integers(2, 7)):
        kind = random.choice(["decimal", "whole", "large", "label", "date"]) if place else "decimal"
        column = pd.Series(
            {
                "decimal": np.round(random.normal(size=n) * 10.0 ** random.integers(0, 3), 4),
                "whole": random.integers(-20, 500, n) * 1.0,
                "large": np.round(random.uniform(1e3, 1e7, n), 2),
                "label": random.choice(random.choice(WORDS, 3), n).astype(object),
                "date": np.datetime64("1995-01-01", "us")
                + random.integers(0, 9000, n).astype("m8[D]"),
            }[kind]
        )
        name = random.choice(["size", "höhe (m)", "a, b", "x"]) + f" {'ABCDEFG'[place]}"
        columns[name] = column.mask(random.random(n) < 0.15 * random.integers(2) * bool(place))
    return pd.DataFrame(columns)


def written(table, random, as_it_is=False):
    delimiter, decimal = random.choice(list(",;\t| ")), random.choice(list("..,"))
    grouped, gap = random.random() < 0.3, random.choice(["", "NA", "N/A", "null"])
    date = random.choice(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%Y-%m-%dT%H:%M"]
    )
    marks = str.maketrans(",.", ".," if decimal == "," else ",.")

    def spelled(cell):
        if pd.isna(cell):
            return gap or "NA" * (delimiter == " ")
        if isinstance(cell, float):
            return format(cell, ",.15g" if grouped else ".15g").translate(marks)
        return cell.strftime(date) if isinstance(cell, pd.Timestamp) else cell

    text, end = io.StringIO(), str(random.choice(["\n", "\r\n"]))
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=int(quoting))
    if random.random() < 0.2:
        text.write(f"Survey{end}{end}")
    writer.writerow(table.columns)
    for row in table.itertuples(index=False):
        writer.writerow(map(spelled, row))
        text.write(end * (random.random() < 0.01))
    content = text.getvalue().removesuffix(end * int(random.integers(2)))
    if as_it_is:
        return content.encode()
    pack = random.choice([bytes, bytes, gzip.compress, bz2.compress, lzma.compress])
    return pack(content.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


def plain(frame):
    """Return a frame's columns as lists, with None for a gap."""
    return {name: [None if pd.isna(x) else x for x in column] for name, column in frame.items()}
