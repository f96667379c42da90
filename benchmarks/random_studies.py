"""Runs `analyze` on random studies beside R's standard analysis, and lists the worst cells.

A cell is a family, a design, the two together, or a range of one nuisance. Each study's results are
kept in a cache, and `--fresh` runs `analyze` again on those asked for. To look into one study, call
`random_draws.draw_study(family, design, number)`.
"""

import hashlib
import pickle
import subprocess
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import random_draws
from common import arguments, markdown, publish, quietly_on_one_thread
from random_draws import DESIGNS, FAMILIES, draw_study
from scipy import stats
from tqdm import tqdm

import rfptest
from rfptest.support.threads import usable_cores

Key = tuple[str, str, int]
SCRIPT = Path(__file__).with_suffix(".R")
SAVED_EVERY = 100  # studies
INTERVAL = ["slope", "low", "high"]
# The ends of each nuisance's ranges. The others are taken value by value.
RANGES = {
    "rows": [0, 40, 100, 400, 1500, 5000],
    "collinearity": [0, 0.5, 0.9, 0.98, 1],
    "missing": [-1, 0, 0.2, 0.4],
    "outliers": [-1, 0, 10, 30],
    "signal": [0, 0.7, 1.5, 5],
    "overdispersion": [0, 0.1, 0.3, 1],
    "exposure spread": [0, 0.7, 1.4, 2],
    "events a row": [0, 5, 70, 1000],
    "weight spread": [0, 0.7, 1.3],
    "clusters": [0, 15, 40, 1250],
    "intraclass": [0, 0.3, 0.7],
}
NUISANCES = [*RANGES, "shape", "late entry", "set size"]
# Each share's target, and whether it should stay below that.
TARGETS = {
    "level": (0.05, True),
    "interactions": (0.05, True),
    "coverage": (0.95, False),
    "agreement": (0.95, False),
    "lost": (0.05, True),
    "no estimate": (0.02, True),
}


def ours(key: Key) -> dict[str, Any]:
    """Return a study's nuisances, and what `analyze` says of each feature whose truth is known."""
    X, y, options, nuisances, slopes = draw_study(*key)
    try:
        found = rfptest.analyze(X, y, rng=key[2], n_jobs=1, progress=False, **options)
    except ValueError as error:
        return {**nuisances, "refused": str(error)}
    features = {
        name: {"pvalue": pvalue, "truth": slopes.get(name, np.nan), "verdict": verdict}
        for name, pvalue, verdict in zip(found.features, found.pvalues, found.verdicts, strict=True)
        if name in ("x", *slopes)
    }
    for one in found.estimates:
        is_comparable = (one.scale == "difference") == (key[0] == "numbers")
        is_comparable &= key[0] != "classes" or one.response == "k1"
        if one.feature in features and one.estimate is not None and is_comparable:
            ends = np.array([one.estimate, one.low, one.high])
            ends = (ends if key[0] == "numbers" else np.log(ends)) / (one.step or 1)
            features[one.feature] |= zip(INTERVAL, ends, strict=True)
    interacts = bool(found.interactions) if found.settings["n_pairs"] else np.nan
    return {**nuisances, "features": features, "interactions": interacts}


def theirs(keys: list[Key]) -> list[dict[str, Any]]:
    """Return R's slopes for each study, from one process. There are none where its fit fails."""
    with tempfile.TemporaryDirectory() as folder:
        for place, (family, design, number) in enumerate(keys):
            X, y, options, *_ = draw_study(family, design, number)
            y = pd.Series(y).cat.codes if family in ("classes", "ordered") else y
            columns = options.pop("clusters", {}) | options
            frame = X.assign(y=y, **columns).astype(float).assign(family=family, design=design)
            frame.to_csv(Path(folder, f"{place}.csv"), index=False)
        subprocess.run(["Rscript", SCRIPT, folder], check=True)
        paths = [Path(folder, f"{place}.out") for place in range(len(keys))]
        return [pd.read_csv(p, index_col=0).to_dict("index") if p.exists() else {} for p in paths]


def results(keys: list[Key], cache: Path, fresh: bool) -> Iterator[tuple[Key, Any, Any]]:
    """Yield each study with our results and R's, computing those that the cache lacks."""
    recipe = Path(random_draws.__file__).read_bytes() + SCRIPT.read_bytes()
    path = cache / f"{hashlib.sha256(recipe).hexdigest()[:12]}.pickle"
    cache.mkdir(parents=True, exist_ok=True)
    own, peer = pickle.loads(path.read_bytes()) if path.exists() else ({}, {})
    wanted = [key for key in keys if fresh or key not in own]
    with ProcessPoolExecutor(usable_cores(), initializer=quietly_on_one_thread) as pool:
        each = tqdm(pool.map(ours, wanted, chunksize=8), total=len(wanted), disable=None)
        for count, (key, found) in enumerate(zip(wanted, each, strict=True), 1):
            own[key] = found
            if count % SAVED_EVERY == 0:  # A run that is stopped keeps its work.
                path.write_bytes(pickle.dumps((own, peer)))
    wanted = [key for key in keys if key not in peer]
    peer.update(zip(wanted, theirs(wanted), strict=True))
    path.write_bytes(pickle.dumps((own, peer)))
    return ((key, own[key], peer[key]) for key in keys)


def judged(studies: Iterator[tuple[Key, Any, Any]]) -> pd.DataFrame:
    """Return a row for each feature of each study, with NaN where a measure does not apply."""
    rows = []
    for (family, design, number), own, peer in studies:
        study = {"family": family, "design": design, "number": number}
        study |= {name: own.get(name) for name in [*NUISANCES, "refused"]}
        for name, one in own.get("features", {"x": {}}).items():
            row = study | one | {f"R {k}": value for k, value in peer.get(name, {}).items()}
            interacts = own.get("interactions") if name == "x" else None
            rows.append(row | {"feature": name, "interactions": interacts})
    frame = pd.DataFrame(rows)
    absent = [c for k in (*INTERVAL, "pvalue") for c in (k, f"R {k}") if c not in frame]
    frame[absent] = np.nan
    is_null, truth, has = frame.feature != "x", frame.truth, frame.slope.notna()
    reach = (frame["R high"] - frame["R low"]) / 2
    is_usable = (reach < 5) | (reach.notna() & (frame.family == "numbers"))  # Else it separated.
    r_covers = (frame["R low"] <= truth) & (truth <= frame["R high"])
    measures = {
        "level": (frame.pvalue <= 0.05).where(is_null),
        "R level": (frame["R pvalue"] <= 0.05).where(is_null & is_usable),
        "interactions": frame.interactions,
        "coverage": ((frame.low <= truth) & (truth <= frame.high)).where(has & truth.notna()),
        "R coverage": r_covers.where(is_usable & truth.notna()),
        "width": ((frame.high - frame.low) / 2 / reach).where(is_usable),
        # Two estimates agree if they are within half of R's margin, about one standard error.
        "agreement": ((frame.slope - frame["R slope"]).abs() <= reach / 2).where(has & is_usable),
        "no estimate": (~has).where(is_usable),
        "power": (frame.pvalue <= 0.05).where(~is_null & is_usable),
        "R power": (frame["R pvalue"] <= 0.05).where(~is_null & is_usable),
        "lost": (frame.pvalue > 0.05).where(~is_null & is_usable & (frame["R pvalue"] < 0.001)),
    }
    return frame.assign(**{name: values.astype(float) for name, values in measures.items()})


def cells(frame: pd.DataFrame, *ways: tuple[str, ...]) -> pd.DataFrame:
    """Return each measure, and its count, in the cells that each way of grouping gives."""
    binned = frame.assign(**{k: pd.cut(frame[k].astype(float), v) for k, v in RANGES.items()})
    shares = [*TARGETS, "R level", "R coverage", "power", "R power"]
    tables = []
    for way in ways:
        groups = binned.groupby(list(way), observed=True, sort=False)
        table = groups[shares].mean().join(groups[[*shares, "width"]].count().add_prefix("n "))
        table["width"] = groups.width.median()
        table.index = [
            ", ".join(f"{k} {v}" if k in NUISANCES else v for k, v in zip(way, one, strict=True))
            for one in table.index.to_frame().itertuples(index=False)
        ]
        tables.append(table)
    return pd.concat(tables)


def worst(frame: pd.DataFrame, count: int) -> str:
    """List the cells that are most surely off each target, by a binomial test."""
    ways = [("family",), ("design",), ("family", "design"), ("feature",)]
    ways += [(*by, name) for name in NUISANCES for by in ((), ("family",), ("design",))]
    table, parts = cells(frame, *ways), []
    for name, (target, is_ceiling) in TARGETS.items():
        n = table[f"n {name}"]
        hits = (table[name] * n).round()
        tail = (
            stats.binom.sf(hits - 1, n, target) if is_ceiling else stats.binom.cdf(hits, n, target)
        )
        shown = [name, f"n {name}", *[f"R {name}"] * (f"R {name}" in table)]
        off = table.assign(tail=tail).query("tail < 0.01").nsmallest(count, "tail")
        parts.append(f"## {name}: {frame[name].mean():.3f} in all\n\n{as_markdown(off[shown])}")
    wide = table[(table["R coverage"] >= 0.92) & (table["n width"] >= 50)].nlargest(count, "width")
    shown = ["width", "n width", "coverage", "R coverage"]
    parts.append(f"## width over R's, where R's intervals cover\n\n{as_markdown(wide[shown])}")
    refusals = frame.groupby(frame.refused.astype("string").str[:70]).size()
    return "\n\n".join([*parts, f"## refused\n\n{refusals.to_string()}"])


def as_markdown(table: pd.DataFrame) -> str:
    return markdown(["", *table], table.itertuples())


def summary(frame: pd.DataFrame) -> str:
    table = cells(frame, ("family",), ("design",))
    shown = ["n level", "level", "R level", "interactions", "power", "R power"]
    shown += ["coverage", "R coverage", "width", "agreement"]
    ranges = cells(frame, *((name,) for name in NUISANCES))
    return (
        f"{as_markdown(table[shown].rename(columns={'n level': 'nulls'}))}\n\n"
        f"There are {(frame.feature == 'x').sum():,} studies. Of {len(ranges)} ranges of the "
        f"nuisances, the highest level is {ranges.level.max():.3f} ({ranges.level.idxmax()})."
    )


def main(flags: Namespace) -> None:
    numbers = range(flags.first, flags.first + flags.studies)
    keys = list(product(flags.families, flags.designs, numbers))
    frame = judged(results(keys, flags.cache, flags.fresh))
    frame.to_csv(flags.cache / "features.csv", index=False)
    print(worst(frame, flags.worst))
    publish("evidence.md", "random studies", summary(frame), flags.update_docs)


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--studies", type=int, default=140, help="of each family in each design")
    parser.add_argument("--first", type=int, default=0, help="the number of the first")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--worst", type=int, default=15, help="cells to list for each measure")
    parser.add_argument("--fresh", action="store_true", help="run analyze again, but not R")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache" / "rfptest-studies")
    main(parser.parse_args())
