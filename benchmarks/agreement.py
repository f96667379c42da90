"""The scores method beside its plain version, on tables that the tests do not use."""

import sys
from argparse import Namespace

import numpy as np
from common import DOCS, publish, run_parts

sys.path.append(str(DOCS.parent / "tests"))

from plain_scores import compared

FIRST_SEED = 1000


def plain(flags: Namespace) -> None:
    each = map(compared, range(FIRST_SEED, FIRST_SEED + flags.runs))
    statistics, _, z_scores = map(np.array, zip(*each, strict=True))
    apart = np.ptp(statistics, axis=1)
    text = (
        f"Over {flags.runs} tables, the statistics differ by {np.median(apart):.5f} in the median, "
        f"and by {apart.max():.3f} at most. In Monte Carlo standard errors, the p-values differ by "
        f"{np.mean(z_scores**2) ** 0.5:.2f} (root mean square), and by "
        f"{np.abs(z_scores).max():.1f} at most."
    )
    publish("evidence.md", "plain", text, flags.update_docs)


if __name__ == "__main__":
    run_parts(__doc__, plain, runs=200)
